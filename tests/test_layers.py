"""Imports run one way, with no circle. Those inside functions count too, unless they are listed here."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parent.parent / "hpcpoly"
ORDER = """errors arrays jit memory stopping timing tuning settings progress polynomial parallel sdp presolve lifting
unbounded relax search certify selective checker formats moments display result storage modelling examples verification
bounding programs reformulate branching solving decomposition solution api squares
plots cli __init__ __main__""".split()  # noqa: SIM905
# A result evaluates the user's expressions, and imports what that takes when asked.
ON_CALL = {("result", "modelling")}


def imports(node, in_function=False):
    """Each module that is imported at run time, and whether that happens inside a function."""
    if isinstance(node, ast.Import):
        yield from ((alias.name, in_function) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        yield from ((f"{node.module}.{alias.name}", in_function) for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imports(child, in_function or isinstance(node, ast.FunctionDef))


@pytest.fixture(scope="module")
def edges():
    """(file, its layer, the imported name's parts, whether inside a function)."""
    return [
        (
            path.relative_to(PACKAGE).as_posix(),
            path.relative_to(PACKAGE).parts[0].removesuffix(".py"),
            name.split("."),
            late,
        )
        for path in PACKAGE.rglob("*.py")
        for name, late in imports(ast.parse(path.read_text(encoding="utf-8")))
    ]


def test_imports_run_one_way(edges):
    assert {layer for _, layer, _, _ in edges} <= set(ORDER)
    inner = [(file, layer, name[1], late) for file, layer, name, late in edges if name[0] == "hpcpoly"]
    assert not [
        (file, target)
        for file, layer, target, late in inner
        if target != "__version__"
        and ORDER.index(target) > ORDER.index(layer)
        and not (late and (layer, target) in ON_CALL)
    ]


def import_graph(sources):
    """For each module, those of `sources` that it imports anywhere, also in functions or only for type checking."""

    def targets(node):
        if isinstance(node, ast.Import):
            return [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            return [name if (name := f"{node.module}.{alias.name}") in sources else node.module for alias in node.names]
        return []

    return {
        module: {target for node in ast.walk(ast.parse(text)) for target in targets(node) if target in sources}
        for module, text in sources.items()
    }


def test_no_modules_import_each_other_in_a_circle():
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in PACKAGE.rglob("*.py")}
    sources = {name.removesuffix(".__init__"): path.read_text(encoding="utf-8") for path, name in names.items()}
    TopologicalSorter(import_graph(sources)).prepare()  # its CycleError lists the circle


@pytest.mark.parametrize(
    "back",
    ["import p.a", "from p import a", "def f():\n    from p.a import x", "if TYPE_CHECKING:\n    from p.a import X"],
)
def test_a_circle_is_seen_wherever_its_import_stands(back):
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph({"p": "", "p.a": "from p.b import y", "p.b": back})).prepare()


def test_only_parallel_touches_mpi_petsc_and_scalapack(edges):
    """The doctor's job is to report on these libraries."""
    native = {
        file for file, _, name, _ in edges if name[0] in ("mpi4py", "petsc4py") or "scalapack" in name[-1].lower()
    }
    assert {file for file in native if not file.startswith("parallel/")} <= {"cli/doctor.py"}
    assert "parallel/team.py" in native


def test_the_checker_shares_no_code_with_the_solver(edges):
    assert {name[1] for _, layer, name, _ in edges if layer == "checker" and name[0] == "hpcpoly"} == {"checker"}
