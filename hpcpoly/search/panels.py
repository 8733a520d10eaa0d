"""The inner loops of `DenseEvaluator`, written in vector instructions with one point in each lane.

The BLAS would pack the coefficients anew for each of two products, which for a few points takes longer than the
products do. These loops read each coefficient once for both. No lane's arithmetic depends on another's.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hpcpoly.arrays import Floats, Ints
from hpcpoly.jit import kernel

VECTOR_BYTES = 32
# A panel's heads and their sums stay in registers, of which there may be only 16.
ROWS = 6


class _Vectors:
    """Emits instructions on C-contiguous arrays of one element type, taken as lists of vectors."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._builder, self._bits = builder, signature.args[0].dtype.bitwidth
        self._lanes = 8 * VECTOR_BYTES // self._bits
        self._type = ir.VectorType(context.get_value_type(signature.args[0].dtype), self._lanes)
        self.zero = ir.Constant(self._type, [0.0] * self._lanes)
        # An array stands for the address of its data.
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def number(self, array: Any, start: Any, offset: int) -> Any:
        builder = self._builder
        return builder.load(builder.gep(array, [builder.add(start, start.type(offset))]))

    def spread(self, number: Any) -> Any:
        first = self._builder.insert_element(self.zero, number, ir.IntType(32)(0))
        return self._builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), self._lanes)([0] * self._lanes))

    def load(self, array: Any, index: Any) -> Any:
        return self._builder.load(self._address(array, index), align=4)

    def store(self, array: Any, index: Any, vector: Any) -> None:
        self._builder.store(vector, self._address(array, index), align=4)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        kind, name = ir.FunctionType(self._type, [self._type] * 3), f"llvm.fmuladd.v{self._lanes}f{self._bits}"
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, kind, name), [a, b, c])

    def _address(self, array: Any, index: Any) -> Any:
        builder = self._builder
        return builder.bitcast(
            builder.gep(array, [builder.mul(index, index.type(self._lanes))]), self._type.as_pointer()
        )


@intrinsic
def _add_product_intrinsic(_context: Any, out: Any, i: Any, a: Any, j: Any, b: Any, k: Any) -> Any:
    """out[i] += a[j]·b[k], in vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = _Vectors(context, builder, signature, arguments)
        out, i, a, j, b, k = emit.arguments
        emit.store(out, i, emit.multiply_add(emit.load(a, j), emit.load(b, k), emit.load(out, i)))

    return types.void(out, types.int64, a, types.int64, b, types.int64), generate


@intrinsic
def _panel_intrinsic(
    _context: Any, entries: Any, start: Any, heads: Any, top: Any, halves: Any, by_head: Any, by_tail: Any, span: Any
) -> Any:
    """One panel, whose columns are the tails span[1] to span[2]. The lanes' own vectors begin at span[0]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit = _Vectors(context, builder, signature, arguments)
        entries, start, heads, top, halves, by_head, by_tail, span = emit.arguments
        base, first, stop = cgutils.unpack_tuple(builder, span)
        places = [builder.add(base, emit.number(heads, top, row)) for row in range(ROWS)]
        factors = [emit.load(halves, place) for place in places]
        sums = [cgutils.alloca_once_value(builder, emit.zero) for _ in places]
        with cgutils.for_range(builder, builder.sub(stop, first)) as loop:
            column = builder.add(builder.add(base, first), loop.index)
            entry = builder.add(start, builder.mul(loop.index, start.type(ROWS)))
            tail, weight = emit.load(halves, column), emit.load(by_tail, column)
            for row, (factor, total) in enumerate(zip(factors, sums, strict=True)):
                number = emit.spread(emit.number(entries, entry, row))
                builder.store(emit.multiply_add(number, tail, builder.load(total)), total)
                weight = emit.multiply_add(number, factor, weight)
            emit.store(by_tail, column, weight)
        for place, total in zip(places, sums, strict=True):
            emit.store(by_head, place, builder.fadd(emit.load(by_head, place), builder.load(total)))

    whole = types.int64
    return types.void(entries, whole, heads, whole, halves, by_head, by_tail, types.UniTuple(whole, 3)), generate


_add_product: Any = _add_product_intrinsic
_panel: Any = _panel_intrinsic


@kernel
def fill_halves(parents: Ints, lasts: Ints, variables: int, halves: Floats) -> None:
    """Arrays are indexed by vector, half and lane. Half k is its parent times its last variable, and starts as 0."""
    for base in range(0, len(halves) * len(parents), len(parents)):
        for half in range(variables + 1, len(parents)):
            _add_product(halves, base + half, halves, base + parents[half], halves, base + lasts[half])


@kernel
def add_panels(panels: Ints, heads: Ints, entries: Floats, halves: Floats, by_head: Floats, by_tail: Floats) -> None:
    """Each row of `panels` gives where its entries start, where its heads do, and its range of tails."""
    count = halves.shape[1]
    for k in range(len(panels)):
        for vector in range(len(halves)):
            span = vector * count, panels[k, 2], panels[k, 3]
            _panel(entries, panels[k, 0], heads, panels[k, 1], halves, by_head, by_tail, span)


@kernel
def finish(parents: Ints, lasts: Ints, variables: int, halves: Floats, by_head: Floats, by_tail: Floats) -> Floats:
    """The values, summed in double precision. `by_tail` gets the slope in each variable."""
    values = np.zeros((len(halves), halves.shape[2]))
    for vector in range(len(halves)):
        base = vector * len(parents)
        for half in range(len(parents) - 1, -1, -1):
            for lane in range(halves.shape[2]):
                values[vector, lane] += np.float64(halves[vector, half, lane]) * by_head[vector, half, lane]
            # The first half is the monomial 1.
            _add_product(by_tail, base + half, by_head, base + half, halves, base)
            if half > variables:
                _add_product(by_tail, base + parents[half], by_tail, base + half, halves, base + lasts[half])
                _add_product(by_tail, base + lasts[half], by_tail, base + half, halves, base + parents[half])
    return values
