"""A semidefinite program given by its entries, as in an SDPA file."""

from dataclasses import dataclass

from hpcpoly.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SdpData:
    """Minimise cᵀx where x₁F₁ + … + xₘFₘ − F₀ ⪰ 0. The dual maximises F₀•Y where Fᵢ•Y = cᵢ and Y ⪰ 0.

    Entry k of the other arrays says that F[matrices[k]] has values[k] at (rows[k], columns[k]) of block blocks[k],
    and at the mirrored place. Blocks, rows and columns count from 0, rows[k] ≥ columns[k], and no place repeats.
    """

    sizes: Ints  # a negative size is a diagonal block
    c: Floats
    matrices: Ints
    blocks: Ints
    rows: Ints
    columns: Ints
    values: Floats
