"""Write a semidefinite program as an SDPA sparse file."""

from collections.abc import Iterator

import numpy as np

from hpcpoly.errors import InputError
from hpcpoly.formats.files import FilePath, write_atomically
from hpcpoly.sdp.data import SdpData

_BATCH = 1 << 16


def write_sdpa(data: SdpData, path: FilePath, comment: str = "") -> None:
    """Every double reads back exactly. Each line of `comment` becomes a comment line at the top."""
    if not (np.isfinite(data.c).all() and np.isfinite(data.values).all()):
        raise InputError("the semidefinite program holds a number that is not finite")
    if not (len(data.c) and len(data.sizes)):
        raise InputError("an SDPA file needs at least one variable and one block, and this program lacks them")
    write_atomically(path, _pieces(data, comment))


def _pieces(data: SdpData, comment: str) -> Iterator[str]:
    yield "".join(f'" {line}\n' for line in comment.splitlines())
    yield f"{len(data.c)}\n{len(data.sizes)}\n"
    for vector in (data.sizes, data.c):
        for start in range(0, len(vector), _BATCH):
            yield " " * (start > 0) + " ".join(map(repr, vector[start : start + _BATCH].tolist()))
        yield "\n"
    # In order of matrix, so that a reader can tell a file that was cut short.
    order = np.argsort(data.matrices, kind="stable")
    for start in range(0, len(order), _BATCH):
        batch = order[start : start + _BATCH]
        fields = np.empty((len(batch), 5), dtype=object)
        fields[:, 0] = data.matrices[batch]
        for place, index in enumerate((data.blocks, data.columns, data.rows), 1):
            fields[:, place] = index[batch] + 1
        values, which = np.unique(data.values[batch], return_inverse=True)
        fields[:, 4] = np.array(list(map(repr, values.tolist())), dtype=object)[which]
        yield "%d %d %d %d %s\n" * len(batch) % tuple(fields.ravel().tolist())
    if data.matrices.max(initial=0) < len(data.c):
        yield f"{len(data.c)} 1 1 1 0.0\n"
