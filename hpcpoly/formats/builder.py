"""Collects a problem as a reader meets its parts, in flat arrays and without rounding."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction

import numpy as np

from hpcpoly import stopping
from hpcpoly.arrays import Ints, offsets_of
from hpcpoly.errors import TooLargeError
from hpcpoly.formats import limits
from hpcpoly.formats.source import Refusal
from hpcpoly.polynomial.operations import SWITCH, Operations, hidden_names
from hpcpoly.polynomial.substitution import MAX_DEGREE
from hpcpoly.polynomial.table import Table
from hpcpoly.polynomial.written import DEFINED, REAL, Sense, Symbols, WrittenProblem

_ONLY_IN_TEXT = "is not part of this format; problem text (.pop) can state it"

# While reading, variables count up from 1, and all other symbols count down from -1 in order of arrival.


class Terms:
    """A sum. Term k is coefficients[k] times the next counts[k] symbols of `factors`, and has degree degrees[k]."""

    __slots__ = ("coefficients", "counts", "degrees", "factors")

    def __init__(self) -> None:
        self.coefficients, self.counts, self.degrees, self.factors = array("d"), array("H"), array("H"), array("i")

    def __len__(self) -> int:
        return len(self.coefficients)

    def extend(self, other: Terms, negated: bool = False) -> None:
        self.coefficients.extend(map(float.__neg__, other.coefficients) if negated else other.coefficients)
        self.counts.extend(other.counts)
        self.degrees.extend(other.degrees)
        self.factors.extend(other.factors)

    def key(self) -> tuple[bytes, ...]:
        """The same for sums that were written alike."""
        return self.coefficients.tobytes(), self.counts.tobytes(), self.factors.tobytes()


class _Rows:
    """Several sums, one after another."""

    def __init__(self) -> None:
        self.terms, self.offsets = Terms(), array("q", [0])

    def close_row(self) -> None:
        self.offsets.append(len(self.terms))


class _Operations:
    """The operations so far, and the symbol of each."""

    def __init__(self) -> None:
        self.kinds, self.counts, self.symbols, self.equalities = array("b"), array("i"), array("i"), array("b")
        self.operands, self.exponents = _Rows(), list[Fraction]()


class Powers(dict[str, bytes]):
    """Maps a factor's text, such as `x^2`, to its packed symbols, so that a product is one `join` of look-ups."""

    def __init__(self, symbol_of: Callable[[str], int]) -> None:
        self._symbol_of = symbol_of

    def __missing__(self, factor: str) -> bytes:
        name, caret, exponent = factor.rpartition("^")
        if not caret or "]" in exponent:  # an index may hold a caret
            name, exponent = factor, ""
        power = whole_exponent(Fraction(exponent)) if exponent else 1
        packed = array("i", [self._symbol_of(name.strip())]).tobytes() * power
        if power <= 16:
            self[factor] = packed
        return packed


class Builder:
    """A problem that is being read: its variables, objective, constraints and bracketed sums so far."""

    def __init__(self, name: str, default_lower: float = -math.inf) -> None:
        self.sense: Sense = "min"
        self.objective = Terms()
        self.symbols: dict[str, int] = {}
        # These three are indexed by symbol, so their first entries are unused.
        self.domains, self.lower, self.upper = array("b", [REAL]), array("d", [0]), array("d", [0])
        self._name, self._default_lower = name, default_lower
        self._constraints, self._equalities, self._flipped = _Rows(), array("b"), array("b")
        self._operations, self._shared = _Operations(), dict[tuple, int]()
        self._definitions = _Rows()
        self._constants: list[Fraction] = []
        self._interned: dict[Fraction, int] = {}
        # For symbol ~k: its degree, and its place among the definitions, or ~place among the constants.
        self._degrees, self._places = array("H"), array("i")
        self._values: dict[int, Fraction] = {}  # of the brackets that hold numbers alone
        self._cells = 0

    def variable(self, name: str) -> int:
        symbol = self.symbols.get(name)
        if symbol is None:
            stopping.check()
            symbol = self.symbols[name] = len(self.domains)
            self.domains.append(REAL)
            self.lower.append(self._default_lower)
            self.upper.append(math.inf)
        return symbol

    def bound(self, symbol: int, relation: str, value: float) -> None:
        """Set the bound `symbol relation value`, in place of any earlier one on that side."""
        if math.isinf(value) and relation != ("<=" if value > 0 else ">="):
            raise Refusal(f"no number is {relation} {value}")
        if relation != "<=":
            self.lower[symbol] = value
        if relation != ">=":
            self.upper[symbol] = value

    def loosens(self, symbol: int, relation: str, value: float) -> bool:
        """Whether this bound would replace a tighter one, other than the default."""
        lower, upper = self.lower[symbol], self.upper[symbol]
        return (relation != "<=" and value < lower != self._default_lower) or (relation != ">=" and value > upper)

    def add_plain(self, terms: Terms, coefficient: float, packed: bytes) -> None:
        """Add a term whose factors are all variables, packed as `Powers` packs them."""
        stopping.check()
        count = len(packed) >> 2
        self._cells += count
        if count > MAX_DEGREE or self._cells > limits.MAX_CELLS or coefficient - coefficient:
            self._refuse_term(coefficient, count, count)
        if count or coefficient:
            terms.coefficients.append(coefficient)
            terms.counts.append(count)
            terms.degrees.append(count)
            terms.factors.frombytes(packed)

    def add(self, terms: Terms, coefficient: float, factors: Sequence[int] = (), scale: Fraction | int = 1) -> None:
        """Add coefficient · scale · factors. The scale becomes a symbol unless the product is exactly a double."""
        if scale != 1:
            if (product := as_double(Fraction(coefficient) * scale)) is not None:
                coefficient = product
            else:
                factors = [*factors, self._symbol_for(Fraction(scale))]
        self._cells += len(factors)
        degree = self.degree(factors)
        self._refuse_term(coefficient, degree, len(factors))
        if factors or coefficient:
            terms.coefficients.append(coefficient)
            terms.counts.append(len(factors))
            terms.degrees.append(degree)
            terms.factors.extend(factors)

    def number(self, value: float) -> Terms:
        terms = Terms()
        self.add_plain(terms, value, b"")
        return terms

    def degree(self, factors: Sequence[int]) -> int:
        if not factors or min(factors) > 0:
            return len(factors)
        return sum(1 if symbol > 0 else self._degrees[~symbol] for symbol in factors)

    def define(self, terms: Terms) -> int:
        """A new symbol that stands for this sum."""
        # Degree 0 is kept for symbols whose value `value_of` can look up.
        symbol = self._define(terms, max(1, max(terms.degrees, default=0)))
        with suppress(Refusal):  # a number that is too long to hold stays a bracket
            if (value := self.value_behind(terms)) is not None:
                self._values[symbol] = value
        return symbol

    def abbreviate(self, terms: Terms) -> int:
        """As `define`, but the latest operation alone keeps its own symbol."""
        is_alone = len(terms) == 1 and terms.coefficients[0] == 1 and len(terms.factors) == 1
        return terms.factors[0] if is_alone and terms.factors == self._operations.symbols[-1:] else self.define(terms)

    def bracket(self, terms: Terms) -> int:
        """As `define`, but sums that were written alike get one symbol."""
        if (key := terms.key()) not in self._shared:
            self._shared[key] = self.define(terms)
        return self._shared[key]

    def operation(
        self, kind: int, operands: Sequence[Terms], exponent: Fraction | int = 0, equalities: Sequence[bool] = ()
    ) -> int:
        """The symbol of its hidden variable. Operations that were written alike share one, unless they are switches."""
        key, known = (kind, exponent, *map(Terms.key, operands)), self._operations
        if kind == SWITCH or key not in self._shared:
            stopping.check()
            self._shared[key] = self._new_symbol(1, 0)
            known.symbols.append(self._shared[key])
            known.kinds.append(kind)
            known.counts.append(len(operands))
            known.exponents.append(Fraction(exponent))
            known.equalities.extend(equalities or [False] * len(operands))
            for operand in operands:
                known.operands.terms.extend(operand)
                known.operands.close_row()
        return self._shared[key]

    def constant(self, value: Fraction) -> int:
        """A new symbol that stands for this number."""
        as_double(value)
        if len(self._constants) == limits.MAX_CONSTANTS:
            raise Refusal(f"more than {limits.MAX_CONSTANTS:,} different fractions; write decimals", TooLargeError)
        self._constants.append(value)
        return self._new_symbol(0, -len(self._constants))

    def value_of(self, terms: Terms) -> Fraction | None:
        """The exact value of a sum of numbers; None if it holds a variable."""
        return None if any(terms.degrees) else self.value_behind(terms)

    def is_number(self, terms: Terms) -> bool:
        """Whether it holds no variable, not even inside a bracket or an abbreviation."""
        for symbol in terms.factors:
            if symbol > 0 or (self._degrees[~symbol] and symbol not in self._values):
                return False
        return True

    def value_behind(self, terms: Terms) -> Fraction | None:
        """As `value_of`, but it also looks inside brackets and abbreviations."""
        if not self.is_number(terms):
            return None
        total, factors = Fraction(0), iter(terms.factors)
        for coefficient, count in zip(terms.coefficients, terms.counts, strict=True):
            stopping.check()
            term = Fraction(coefficient)
            for _ in range(count):
                term = bounded(term * self._value_of_symbol(next(factors)))
            total = bounded(total + term)
        return total

    def constrain(self, left: Terms, relation: str, right: Terms) -> None:
        """`<=` gives right − left ≥ 0; `>=` and `==` give left − right.

        A side that is a number counts as the right-hand side, wherever it stands.
        """
        self._flipped.append((relation == "<=") != (self.is_number(left) and not self.is_number(right)))
        self._constraints.terms.extend(left, negated=relation == "<=")
        self._constraints.terms.extend(right, negated=relation != "<=")
        self._constraints.close_row()
        self._equalities.append(relation == "==")

    def problem(self) -> WrittenProblem:
        known, visible, hidden = self._operations, len(self.symbols), len(self._operations.kinds)
        variables, final = visible + hidden, self._final_symbols()
        definitions = self._table(self._definitions.terms, self._definitions.offsets, final)
        return WrittenProblem(
            names=(*self.symbols, *hidden_names(self.symbols if hidden else (), hidden)),
            domains=np.append(np.array(self.domains[1:], dtype=np.int64), np.full(hidden, DEFINED)),
            lower=np.append(self.lower[1:], np.full(hidden, -np.inf)),
            upper=np.append(self.upper[1:], np.full(hidden, np.inf)),
            sense=self.sense,
            symbols=Symbols(variables, tuple(self._constants), definitions),
            objective=self._table(self.objective, [0, len(self.objective)], final),
            constraints=self._table(self._constraints.terms, self._constraints.offsets, final),
            equalities=np.array(self._equalities, dtype=bool),
            operations=Operations(
                kinds=np.array(known.kinds, dtype=np.int64),
                starts=offsets_of(np.array(known.counts, dtype=np.int64)),
                operands=self._table(known.operands.terms, known.operands.offsets, final),
                equalities=np.array(known.equalities, dtype=bool),
                exponents=tuple(known.exponents),
            ),
            flipped=np.array(self._flipped, dtype=bool),
        )

    def written(self, sums: Sequence[Terms]) -> Table:
        """In the symbols of `problem`."""
        terms = Terms()
        for own in sums:
            terms.extend(own)
        return self._table(terms, offsets_of([len(own) for own in sums]).tolist(), self._final_symbols())

    def _final_symbols(self) -> Ints:
        """A negative symbol indexes them from their end."""
        known, visible, hidden = self._operations, len(self.symbols), len(self._operations.kinds)
        places = np.array(self._places, dtype=np.int32)
        others = visible + hidden + 1 + np.where(places < 0, ~places, len(self._constants) + places)
        others[~np.asarray(known.symbols)] = visible + 1 + np.arange(hidden)
        return np.concatenate((np.arange(visible + 1), others[::-1])).astype(np.int32)

    def _table(self, terms: Terms, offsets: Sequence[int], final: Ints) -> Table:
        counts = np.asarray(terms.counts)
        width = int(counts.max(initial=1))
        limits.require_table(len(counts), width, self._name)
        monomials = np.zeros((len(counts), width), dtype=np.int32)
        monomials[np.arange(width) < counts[:, None]] = final[np.asarray(terms.factors)]
        monomials.sort(axis=1)
        return Table(np.array(offsets, dtype=np.int64), monomials, np.array(terms.coefficients))

    def _value_of_symbol(self, symbol: int) -> Fraction:
        if symbol in self._values:
            return self._values[symbol]
        place, rows = self._places[~symbol], self._definitions
        return self._constants[~place] if place < 0 else Fraction(rows.terms.coefficients[rows.offsets[place]])

    def _symbol_for(self, value: Fraction) -> int:
        if (double := as_double(value)) is not None:
            return self._define(self.number(double), 0)
        if value not in self._interned:
            self._interned[value] = self.constant(value)
        return self._interned[value]

    def _define(self, terms: Terms, degree: int) -> int:
        self._definitions.terms.extend(terms)
        self._definitions.close_row()
        return self._new_symbol(degree, len(self._definitions.offsets) - 2)

    def _new_symbol(self, degree: int, place: int) -> int:
        self._degrees.append(degree)
        self._places.append(place)
        return -len(self._places)

    def _refuse_term(self, coefficient: float, degree: int, count: int) -> None:
        if not math.isfinite(coefficient):
            raise Refusal("this coefficient is not a finite number in double precision")
        check_degree(degree, count)
        if self._cells > limits.MAX_CELLS:
            raise Refusal(f"the terms hold more than {limits.MAX_CELLS:,} factors, which is the limit", TooLargeError)


def check_degree(degree: int, factors: int) -> None:
    if degree > MAX_DEGREE:
        raise Refusal(f"this term reaches degree {degree}; the limit is {MAX_DEGREE}", TooLargeError)
    if factors > 2 * MAX_DEGREE:
        raise Refusal(f"this term has more than {2 * MAX_DEGREE} factors, which is the limit", TooLargeError)


def whole_exponent(exponent: Fraction | int) -> int:
    """An exponent that a variable may have."""
    if not -MAX_DEGREE <= exponent <= MAX_DEGREE:
        raise Refusal(f"this exponent is beyond the limit of degree {MAX_DEGREE}", TooLargeError)
    if exponent.denominator != 1:
        raise Refusal(f"the fractional power {float(exponent)!r} {_ONLY_IN_TEXT}")
    if exponent < 0:
        raise Refusal(f"the negative power {exponent} {_ONLY_IN_TEXT}")
    return int(exponent)


def as_double(value: Fraction) -> float | None:
    """The double that equals this number, if there is one."""
    try:
        nearest = float(value)
    except OverflowError:
        raise Refusal("this coefficient is too large for double precision") from None
    return nearest if nearest.as_integer_ratio() == value.as_integer_ratio() else None


def bounded(value: Fraction, power: int = 1) -> Fraction:
    """value ** power, unless it takes too many bits to hold exactly."""
    if (max(abs(value.numerator), value.denominator).bit_length() - 1) * abs(power) >= limits.MAX_CONSTANT_BITS:
        raise Refusal(
            f"this constant takes more than {limits.MAX_CONSTANT_BITS:,} bits to hold exactly; write it as a decimal",
            TooLargeError,
        )
    return value if power == 1 else bounded(value**power)
