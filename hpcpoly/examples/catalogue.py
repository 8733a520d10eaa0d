"""What examples there are, and what each accepts."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb
from typing import Literal

from hpcpoly.errors import InputError


@dataclass(frozen=True)
class Example:
    """A family of built-in problems, with its default size and the options that it accepts."""

    number: str | None
    name: str
    summary: str
    n: int
    degree: int
    # About how many terms it is written with, given n and the degree.
    terms: Callable[[int, int], int]
    least_n: int = 1
    even_n: bool = False
    degrees: Literal["fixed", "even", "any"] = "fixed"
    random: bool = False
    perturbable: bool = False

    @property
    def dense(self) -> bool:
        """Whether every monomial occurs, so that no structure can shrink the relaxation."""
        return self.degrees != "fixed"


@dataclass(frozen=True)
class Instance:
    """An example at a chosen size and degree. `index` selects its random numbers."""

    example: Example
    n: int
    degree: int
    index: int
    perturbed: bool


def _all_monomials(n: int, degree: int) -> int:
    return comb(n + degree, degree)


# fmt: off
EXAMPLES = (
    Example("4.1", "least-squares", "a sextic sum of squares with two minimisers", 16, 6, lambda n, _: 9 * n),
    Example("4.2", "random", "a random dense polynomial, unconstrained", 20, 4, _all_monomials,
            degrees="even", random=True),
    Example("4.3", "sensors", "locate n sensors from distances, on a dense network", 15, 4, lambda n, _: 3 * n * n,
            random=True, perturbable=True),
    Example("4.4", "square-free", "a square-free quartic form on the sphere", 50, 4, lambda n, _: comb(n, 4),
            least_n=4),
    Example("4.5", "sextic-chain", "a sextic form on the sphere with a tiny minimum", 20, 6, lambda n, _: 3 * n),
    Example("4.6", "sextic-triples", "a sextic form on the sphere, in triples of variables", 20, 6,
            lambda n, _: 4 * comb(n, 3), least_n=3),
    Example("4.7", "stability", "the stability number of a random graph on n vertices", 20, 4, lambda n, _: n * n // 2,
            random=True),
    Example("4.8", "ball-sextic", "a sextic on the unit ball", 20, 6, lambda n, _: n * n // 2),
    Example("4.9", "two-balls", "a sextic on two balls of the 4-norm", 20, 6, lambda n, _: 3 * comb(n // 2, 3),
            least_n=6, even_n=True),
    Example("4.10", "hypercube", "a quartic on the hypercube", 50, 4, lambda n, _: 2 * n * n, least_n=2),
    Example("4.11", "random-ball", "a random dense polynomial on the unit ball", 30, 4, _all_monomials,
            degrees="even", random=True),
    Example("5.1", "scaling", "a quartic whose minimiser is far from the origin", 20, 4, lambda n, _: comb(n, 3) + n),
    Example("5.2", "watson", "Watson's ill-conditioned least squares", 30, 4, lambda n, _: 60 * n, least_n=2),
    Example(None, "rosenbrock", "the chained Rosenbrock function", 100, 4, lambda n, _: 8 * n,
            least_n=2, perturbable=True),
    Example(None, "broyden", "the Broyden banded function", 20, 6, lambda n, _: 18 * n, perturbable=True),
    Example(None, "wood", "the chained Wood function", 100, 4, lambda n, _: 12 * n,
            least_n=4, even_n=True, perturbable=True),
    Example(None, "sparse-sensors", "locate n sensors from distances to near neighbours", 50, 4, lambda n, _: 40 * n,
            random=True, perturbable=True),
    Example(None, "random-sphere", "a random dense form on the sphere", 20, 4, lambda n, d: comb(n + d - 1, d),
            degrees="any", random=True),
)
# fmt: on


def find(name: str) -> Example:
    """By name, or by the paper's number."""
    if not isinstance(name, str):
        raise InputError(f'an example is named by a string such as "4.10" or "hypercube", not {name!r}')
    for example in EXAMPLES:
        if name.strip().lower().replace("_", "-") in (example.number, example.name):
            return example
    known = ", ".join(f"{example.name} ({example.number})" if example.number else example.name for example in EXAMPLES)
    raise InputError(f"there is no example {name!r}; choose from {known}")


def listing() -> str:
    rows = [("No.", "Name", "n", "Degree", "Problem")]
    rows += [(e.number or "", e.name, str(e.n), f"{e.degree}{'*' if e.dense else ' '}", e.summary) for e in EXAMPLES]
    lines = ["{:<5} {:<15} {:>3} {:>7}  {}".format(*row) for row in rows]
    return "\n".join([*lines, "", "n is the default size. * marks a degree that can be chosen."])
