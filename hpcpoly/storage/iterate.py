"""An SDP solver's iterate as part of a file, in an order that does not depend on the number of ranks."""

from typing import Any

import numpy as np

from hpcpoly.sdp.iterate import Iterate
from hpcpoly.sdp.problem import BlockSdp
from hpcpoly.storage.store import Share, Stored


def iterate_record(iterate: Iterate, sdp: BlockSdp) -> tuple[dict[str, Any], dict[str, Any]]:
    """The block vectors are gathered one at a time, as they are written."""
    vectors = {"X": iterate.x, "Z": iterate.z, **{f"history/{key}": v for key, v in iterate.vectors.items()}}
    arrays: dict[str, Any] = {
        f"state/{name}": lambda v=vector: Share(sdp.cone.layout.to_contiguous(v).astype(v.dtype, copy=False))
        for name, vector in vectors.items()
    }
    arrays |= {"state/y": Share(iterate.y), "state/sigma": np.array(iterate.sigma), "state/factors": sdp.factors}
    # JSON has no infinity.
    numbers = {name: min(float(value), 1e300) for name, value in iterate.numbers.items()}
    return {"numbers": numbers, "vectors": list(iterate.vectors)}, arrays


def iterate_from(meta: dict[str, Any], stored: Stored, sdp: BlockSdp) -> Iterate:
    """Collective."""

    def vector(name: str) -> np.ndarray:
        values = stored.share(f"state/{name}")
        return sdp.cone.layout.from_contiguous(values).astype(values.dtype, copy=False)

    history, sigma = {key: vector(f"history/{key}") for key in meta["vectors"]}, float(stored.array("state/sigma"))
    return Iterate(vector("X"), stored.share("state/y"), vector("Z"), sigma, meta["numbers"], history)
