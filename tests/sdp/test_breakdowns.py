"""Pivots that vanish are mended, and nothing is said of it on standard output."""

import numpy as np
import pytest
from programs import hpcpoly, strict_json


def dependent_sdp(blocks, rows_per_block, order=5):
    """Far more equations than entries. Y = I alone meets them, so the value is the trace of −I."""
    random, costs = np.random.default_rng(1), []
    lines = [f"0 {block + 1} {i} {i} -1" for block in range(blocks) for i in range(1, order + 1)]
    for k in range(blocks * rows_per_block):
        entries = {tuple(sorted(random.integers(1, order + 1, 2))): int(random.integers(1, 5)) for _ in range(10)}
        costs.append(sum(x for (i, j), x in entries.items() if i == j))
        lines += [f"{k + 1} {k // rows_per_block + 1} {i} {j} {x}" for (i, j), x in entries.items()]
    return "\n".join([str(len(costs)), str(blocks), f"{order} " * blocks, " ".join(map(str, costs)), *lines, ""])


@pytest.mark.parametrize(("blocks", "rows_per_block", "ranks"), [(2, 170, 0), (8, 120, 0), (8, 170, 2)])
def test_dependent_equations(request, tmp_path, blocks, rows_per_block, ranks):
    if ranks:
        request.getfixturevalue("mpi")
    (tmp_path / "dependent.dat-s").write_text(dependent_sdp(blocks, rows_per_block))
    answer = strict_json(hpcpoly("solve", tmp_path / "dependent.dat-s", "--json", ranks=ranks).stdout)
    assert (answer["status"], answer["method"]) == ("optimal", "interior-point")
    assert answer["value"] == pytest.approx(-5 * blocks, rel=1e-6)
