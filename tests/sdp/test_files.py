import numpy as np
import pytest
from scipy import sparse
from support import close_to, conic_minimum, expectations, random_sample

import hpcpoly as hp


def independent_value(data):
    sizes = np.repeat(np.maximum(data.sizes, 1), np.maximum(-data.sizes, 1))
    lengths = np.where(data.sizes < 0, -data.sizes, data.sizes * (data.sizes + 1) // 2)
    within = np.where(data.sizes[data.blocks] < 0, 0, data.rows * (data.rows + 1) // 2) + data.columns
    places = (np.cumsum(lengths) - lengths)[data.blocks] + within
    values = data.values * np.where(data.rows == data.columns, 1, np.sqrt(2))
    matrix = sparse.csc_array((values, (places, data.matrices)), shape=(lengths.sum(), len(data.c) + 1))
    return conic_minimum(data.c, matrix[:, 1:], -matrix[:, [0]].toarray().ravel(), 0, sizes)


@pytest.mark.parametrize("structure", ["none", "symmetry"])
@pytest.mark.parametrize(
    ("kind", "order", "sense"),
    [
        ("unconstrained", 2, "min"),
        ("unconstrained", 3, "max"),
        ("sphere", 2, "max"),
        ("sphere", 3, "min"),
        ("cut-ball", 2, "max"),
        ("surface", 2, "min"),
        ("spin", 2, "min"),
    ],
)
def test_an_exported_relaxation_has_the_same_value(tmp_path, kind, order, sense, structure):
    sample, path = random_sample(kind, 3), tmp_path / "relaxation.dat-s"
    note = hp.export(sample.problem(sense), path, order=order, structure=structure)
    assert ("times -1" in note) == (sense == "max")
    result, expected = hp.solve(hp.read(path)), close_to(sample.relaxation_value(order), 1e-5)
    assert (result.status, result.value, result.points) == ("optimal", expected, [])
    assert independent_value(hp.read(path)) == expected


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "auto") for name in ("truss1", "truss2", "truss4", "control1", "theta1", "mcp100", "qap5")),
        *((name, method) for name in ("truss1", "theta1") for method in ("newton-cg", "boundary-point")),
    ],
)
def test_sdplib(corpus, name, method):
    published = float(expectations(corpus / "sdplib")[f"{name}.dat-s"]["optimum"])
    result = hp.solve(hp.read(corpus / "sdplib" / f"{name}.dat-s"), method=method)
    assert (result.status, result.value) == ("optimal", close_to(published, 1e-5))
    assert result.relaxation["errsdp"] <= 1e-6 and method in ("auto", result.method)


@pytest.mark.parametrize("method", ["auto", "newton-cg"])
@pytest.mark.parametrize(("name", "side"), [("infp1", "primal"), ("infd1", "dual")])
def test_infeasible_sdplib_files(corpus, name, side, method):
    result = hp.solve(hp.read(corpus / "sdplib" / f"{name}.dat-s"), method=method)
    assert (result.status, result.value, result.evidence) == ("infeasible", None, {"side": side})
