"""How a check ends early: on a fault, or on work out of all proportion to its input."""

import math
import os
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction

MAX_DEGREE = 1000
_MAX_BITS = 2**24


class Rejected(Exception):
    """The certificate proves nothing. The message says why."""


class TooLargeForExact(Exception):
    """The certificate is too large for rational arithmetic."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


@dataclass
class _Allowance:
    """The steps and the memory that a check may use."""

    steps: float
    memory: float


_allowance: ContextVar[_Allowance] = ContextVar("allowance")


def memory_share() -> float:
    """The bytes that one array may take."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 4


def allow(terms: int, others: int = 0) -> None:
    """Start the account for a problem of this many terms, which comes with this many other numbers."""
    numbers = terms + others
    # Brackets multiply the work. Squaring m of n terms each takes m·n² steps, and gives n²/2 Gram entries.
    steps = 3e7 + 1000 * numbers + terms * (1e6 + 100 * math.sqrt(numbers))
    _allowance.set(_Allowance(steps, memory=max(2**29 + 400 * numbers, memory_share())))


def spend(
    terms: float,
    bits: float = 0,
    degree: int = 0,
    effort: int = 1,
    at_once: float = math.inf,
    shorter: float = math.inf,
) -> None:
    """Call before making this many terms. A step is roughly one operation on a short integer.

    Each has a number of `bits` bits: a product whose shorter factor has `shorter` bits, or a sum if that is 0.
    """
    left = _allowance.get()
    left.steps -= terms * (effort * (1 + bits / 1024) * (1 + min(bits, 2 * shorter) / 1024) ** 0.6 + degree / 16)
    memory = min(terms, at_once) * (64 + bits / 8 + 4 * degree)
    fits = left.steps >= 0 and memory <= left.memory and bits <= _MAX_BITS and degree <= 2 * MAX_DEGREE
    require(fits, "multiplying out the polynomials exceeds the checker's limits on work, memory or degree")


def mean_bits(numbers: Iterable[Fraction | int]) -> float:
    sizes = [number.numerator.bit_length() + number.denominator.bit_length() for number in numbers]
    return sum(sizes) / max(len(sizes), 1)
