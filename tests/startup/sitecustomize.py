"""Python runs this before each program of the `mpi` fixture.

Searching the libraries' objects for garbage, on import and at exit, would take a quarter of a short run.
"""

import atexit
import gc

gc.set_threshold(200_000)
atexit.register(gc.freeze)
