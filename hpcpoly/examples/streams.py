"""Random numbers that depend only on the instance and on their position, never on who draws them."""

import zlib

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Floats
from hpcpoly.examples.catalogue import Instance

_BLOCK = 1 << 15


class Stream:
    """The random numbers that one instance uses for one purpose."""

    def __init__(self, instance: Instance, purpose: str) -> None:
        label = zlib.crc32(f"{instance.example.name} {purpose}".encode())
        seed = np.random.SeedSequence([label, instance.n, instance.degree, instance.index])
        self._key = seed.generate_state(2, np.uint64)

    def generator(self, block: int = 0) -> np.random.Generator:
        return np.random.Generator(np.random.Philox(key=self._key, counter=block << 128))

    def fill_normal(self, out: Floats, start: int) -> None:
        """Standard normal numbers, from position `start` of an endless list."""
        stop = start + len(out)
        for block in range(start // _BLOCK, -(-stop // _BLOCK) if len(out) else 0):
            stopping.check()
            first = block * _BLOCK
            numbers = self.generator(block).standard_normal(min(_BLOCK, stop - first))
            out[max(first - start, 0) : first + _BLOCK - start] = numbers[max(start - first, 0) :]
