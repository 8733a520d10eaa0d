"""Anderson acceleration of a fixed-point iteration w ← w + step(w). Its history lives in the iterate."""

import numpy as np

from hpcpoly.arrays import Floats
from hpcpoly.parallel.team import Team
from hpcpoly.sdp.iterate import Iterate

_HISTORY_BYTES = 1 << 30


def affordable_depth(entries: int, wanted: int) -> int:
    return min(wanted, _HISTORY_BYTES // (8 * max(entries, 1)))


def accelerated(team: Team, iterate: Iterate, image: Floats, step: Floats, depth: int) -> Floats:
    """The next w, given image = w + step. Takes over both arrays."""
    if depth < 2:
        return image
    vectors, numbers = iterate.vectors, iterate.numbers
    size, count = team.norm(step), int(numbers.get("anderson_count", 0))
    if count > 1 and size > 1.2 * numbers["anderson_size"]:
        # The last extrapolation did harm, so take the plain step that it replaced.
        plain = vectors["anderson_image"]
        restart(iterate)
        return plain
    if count:
        slot = (count - 1) % depth
        vectors[f"anderson_image_{slot}"] = (image - vectors["anderson_image"]).astype(np.float32)
        vectors[f"anderson_step_{slot}"] = (step - vectors["anderson_step"]).astype(np.float32)
    vectors["anderson_image"], vectors["anderson_step"] = image, step
    numbers["anderson_count"], numbers["anderson_size"] = count + 1, size
    held = min(count, depth)
    if not held:
        return image.copy()

    changes = [vectors[f"anderson_step_{k}"] for k in range(held)]
    single = step.astype(np.float32)
    overlaps = team.sum_array(np.array([[change @ changes[slot], change @ single] for change in changes], dtype=float))
    for k in range(held):
        numbers[f"anderson_{k}_{slot}"] = numbers[f"anderson_{slot}_{k}"] = float(overlaps[k, 0])
    gram = np.array([[numbers[f"anderson_{i}_{j}"] for j in range(held)] for i in range(held)])
    # The second term keeps the weights small when the steps have stopped changing.
    gram[np.diag_indices(held)] += 1e-5 * gram.diagonal() + 1e-8 * size**2 + 1e-300
    weights = team.broadcast(np.linalg.solve(gram, overlaps[:, 1]))
    correction = np.zeros_like(single)
    for k, weight in enumerate(weights):
        correction += np.float32(weight) * vectors[f"anderson_image_{k}"]
    return image - correction


def restart(iterate: Iterate) -> None:
    """Forget the history, as when the map itself has changed."""
    for store in (iterate.vectors, iterate.numbers):
        for key in [key for key in store if key.startswith("anderson")]:
            del store[key]
