"""Global polynomial optimisation with proven bounds."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hpcpoly.api import estimate, export, load, maximize, minimize, read, resume, solve, sos_program, verify
    from hpcpoly.errors import InputError
    from hpcpoly.modelling import (
        Polynomial,
        Problem,
        any_of,
        array,
        between,
        cos,
        integral,
        maximum,
        minimum,
        nonnegative,
        norm,
        psd,
        rotation,
        sin,
        sphere,
        sqrt,
        unknown_polynomial,
        unknowns,
        variables,
    )
    from hpcpoly.progress import Progress
    from hpcpoly.result import Result
    from hpcpoly.squares import sos

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Polynomial",
    "Problem",
    "Progress",
    "Result",
    "any_of",
    "array",
    "between",
    "cos",
    "estimate",
    "export",
    "integral",
    "load",
    "maximize",
    "maximum",
    "minimize",
    "minimum",
    "nonnegative",
    "norm",
    "psd",
    "read",
    "resume",
    "rotation",
    "sin",
    "solve",
    "sos",
    "sos_program",
    "sphere",
    "sqrt",
    "unknown_polynomial",
    "unknowns",
    "variables",
    "verify",
]
_HOMES = {
    "InputError": "errors",
    "Progress": "progress",
    "Result": "result",
    "sos": "squares",
    **dict.fromkeys(("Polynomial", "Problem", "array", "between", "sphere", "variables"), "modelling"),
    **dict.fromkeys(("any_of", "cos", "maximum", "minimum", "norm", "psd", "rotation", "sin", "sqrt"), "modelling"),
    **dict.fromkeys(("integral", "nonnegative", "unknown_polynomial", "unknowns"), "modelling"),
}


def __getattr__(name: str) -> object:
    """Names load on first use, so that the command line starts fast."""
    if name not in __all__:
        raise AttributeError(f"module 'hpcpoly' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"hpcpoly.{_HOMES.get(name, 'api')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
