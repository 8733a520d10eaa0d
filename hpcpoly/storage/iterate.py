"""An SDP solver's iterate as part of a file, in an order that does not depend on the number of ranks."""

from typing import Any

import numpy as np

from hpcpoly.sdp.iterate import Guess, Iterate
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
    guesses = _all_guesses(iterate, sdp)
    arrays |= {f"state/guesses/{block}": guess.vectors for block, guess in guesses}
    listed = [[block, guess.positive, guess.failures, guess.pause] for block, guess in guesses]
    return {"numbers": numbers, "vectors": list(iterate.vectors), "guesses": listed}, arrays


def iterate_from(meta: dict[str, Any], stored: Stored, sdp: BlockSdp) -> Iterate:
    """Collective."""

    def vector(name: str) -> np.ndarray:
        values = stored.share(f"state/{name}")
        return sdp.cone.layout.from_contiguous(values).astype(values.dtype, copy=False)

    history, sigma = {key: vector(f"history/{key}") for key in meta["vectors"]}, float(stored.array("state/sigma"))
    guesses = {
        block: Guess(positive, stored.array(f"state/guesses/{block}"), failures, pause)
        for block, positive, failures, pause in meta.get("guesses", ())
    }
    return Iterate(vector("X"), stored.share("state/y"), vector("Z"), sigma, meta["numbers"], history, guesses)


def _all_guesses(iterate: Iterate, sdp: BlockSdp) -> list[tuple[int, Guess]]:
    """Each block's, from the first rank that works on it."""
    led = {place.block for place in sdp.cone.layout.large if place.triangle.team.rank == 0}
    shares = sdp.team.gather({block: guess for block, guess in iterate.guesses.items() if block in led})
    return sorted((pair for share in shares for pair in share.items()), key=lambda pair: pair[0])
