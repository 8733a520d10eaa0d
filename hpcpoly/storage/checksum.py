"""A checksum that does not depend on how an array is shared out.

The array's bytes are cut into chunks. Each is hashed with its number by SHA-256, and the hashes are added up.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from hpcpoly.arrays import offsets_of
from hpcpoly.parallel.team import Team

CHUNK = 1 << 20


def bytes_of(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8)


def checksum(piece: np.ndarray, team: Team) -> str:
    """The checksum of the ranks' pieces, taken one after another."""
    data = bytes_of(piece)
    starts = offsets_of(team.gather(len(data)))
    start = int(starts[team.rank])
    # A chunk belongs to the rank that holds its first byte, and the others send it the rest.
    head = min(-start % CHUNK, len(data))
    counts = np.zeros(team.size, dtype=np.int64)
    if head:
        counts[np.searchsorted(starts, start - start % CHUNK, side="right") - 1] = head
    rest = team.exchange(data[:head], counts)[0]
    hashes = (
        chunk_hash((start + at) // CHUNK, data[at : at + CHUNK], rest if at + CHUNK > len(data) else rest[:0])
        for at in range(head, len(data), CHUNK)
    )
    return total(team.gather(sum(hashes)))


def chunk_hash(number: int, *parts: np.ndarray) -> int:
    state = hashlib.sha256(number.to_bytes(8, "little"))
    for part in parts:
        state.update(part.data)
    return int.from_bytes(state.digest())


def total(hashes: Iterable[int]) -> str:
    return f"{sum(hashes) % 2**256:064x}"
