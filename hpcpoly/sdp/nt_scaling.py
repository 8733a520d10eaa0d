"""Nesterov and Todd's scaling of a list of blocks, and all work on blocks in the scaled space.

Block vectors are packed as in `Stack`. Square matrices are flat, and stored by columns.
"""

import numpy as np

from hpcpoly.arrays import Floats, Ints, offsets_of, owners_of
from hpcpoly.jit import inner_kernel, lean_kernel
from hpcpoly.parallel.native import LOWER, NO, TRANSPOSED, VECTORS, fortran

# Up to these orders LAPACK's overhead outweighs its speed.
_LARGEST_QL, _LARGEST_PLAIN_CHOLESKY = 40, 24
_SPLIT = 1e-11  # an eigenvector that is so far off only moves the point that a step aims at by as much
_ROOT_2 = np.sqrt(2.0)


class NtScaling:
    """G with G⁻¹XG⁻ᵀ = GᵀZG = Λ, diagonal, and W = GGᵀ. The `free` numbers come first, as blocks of order 1."""

    def __init__(self, sizes: Ints, free: int) -> None:
        self._sizes, self._free, largest = sizes, free, int(sizes.max(initial=1))
        self.g, self.w = np.ones((2, int(sizes @ sizes)))
        self.values = np.ones(int(sizes.sum() - free))
        indices = offsets_of(sizes[free:])
        lengths = indices[1:][owners_of(indices)] - np.arange(indices[-1])
        self.diagonal = free + offsets_of(lengths)[:-1]  # its places in a block vector
        self._room = np.empty((4, 2 * largest**2 + 40 * largest)), np.empty(5 * largest + 3, dtype=np.int32)

    def move_to(self, x: Floats, z: Floats) -> bool:
        """False unless both are definite."""
        free = self._free
        return _scale(self._sizes[free:], x[free:], z[free:], self.g[free:], self.w[free:], self.values, *self._room)

    def weigh_free(self, weight: float) -> None:
        """Gives the free numbers this W."""
        self.w[: self._free], self.g[: self._free] = weight, np.sqrt(weight)

    def scaled(self, z: Floats) -> Floats:
        """GᵀZG."""
        return _congruences(self._sizes, self.g, TRANSPOSED, NO, z, np.empty(len(z)), self._room[0])

    def unscaled(self, x: Floats) -> Floats:
        """GXGᵀ."""
        return _congruences(self._sizes, self.g, NO, TRANSPOSED, x, np.empty(len(x)), self._room[0])

    def second_order(self, x: Floats, z: Floats) -> Floats:
        """The S with Λ∘S = −X∘Z, where ∘ is the symmetrised product."""
        free, out = self._free, np.zeros(len(x))
        _second_order(self._sizes[free:], self.values, x[free:], z[free:], out[free:], self._room[0])
        return out

    def recentring(self, x: Floats, z: Floats, low: float, high: float) -> Floats:
        """The S for which the eigenvalues of X∘Z + Λ∘S are those of X∘Z, moved into the range."""
        free, out = self._free, np.zeros(len(x))
        _recentring(self._sizes[free:], self.values, x[free:], z[free:], low, high, out[free:], *self._room)
        return out

    def reach(self, step: Floats, least: float) -> float:
        """The reciprocal of the longest step from Λ that stays in the cone, or `least` if that is more."""
        return _reach(self._sizes[self._free :], self.values, step[self._free :], least, *self._room)


@lean_kernel
def _scale(
    sizes: Ints, x: Floats, z: Floats, g: Floats, w: Floats, values: Floats, room: Floats, integers: Ints
) -> bool:
    """With X = LLᵀ, Z = RRᵀ and RᵀL = UΛVᵀ, G is LVΛ^(-1/2)."""
    x_root, z_root, product = room[0], room[1], room[2]
    for n in sizes:
        if n == 1:
            if not (x[0] > 0 and z[0] > 0):
                return False
            values[0], w[0] = np.sqrt(x[0] * z[0]), np.sqrt(x[0] / z[0])
            g[0] = np.sqrt(w[0])
        else:
            _unpack(x, n, x_root)
            _unpack(z, n, z_root)
            if not (_cholesky(x_root, n) and _cholesky(z_root, n)):
                return False
            _multiply(TRANSPOSED, NO, n, z_root, x_root, product)
            _multiply(TRANSPOSED, NO, n, product, product, z_root)
            if not _decompose(z_root, n, values, room[3], integers):
                return False
            _multiply(NO, NO, n, x_root, z_root, g)
            least = 0.0
            for j in range(n):
                least = max(least, 1e-16 * values[j])
            for j in range(n):
                values[j] = np.sqrt(max(values[j], least))
                column, factor = g[j * n :], 1 / np.sqrt(values[j])
                for i in range(n):
                    column[i] *= factor
            _multiply(NO, TRANSPOSED, n, g, g, w)
        x, z, g, w, values = x[n * (n + 1) // 2 :], z[n * (n + 1) // 2 :], g[n * n :], w[n * n :], values[n:]
    return True


@lean_kernel
def _congruences(sizes: Ints, g: Floats, left: int, right: int, vector: Floats, out: Floats, room: Floats) -> Floats:
    place = 0
    for n in sizes:
        if n == 1:
            out[place] = vector[place] * g[0] * g[0]
        else:
            _unpack(vector[place:], n, room[0])
            _multiply(left, NO, n, g, room[0], room[1])
            _multiply(NO, right, n, room[1], g, room[0])
            _pack(room[0], n, out[place:])
        place, g = place + n * (n + 1) // 2, g[n * n :]
    return out


@lean_kernel
def _second_order(sizes: Ints, values: Floats, x: Floats, z: Floats, out: Floats, room: Floats) -> None:
    place, product = 0, room[2]
    for n in sizes:
        if n == 1:
            out[place] = -x[place] * z[place] / values[0]
        else:
            _unpack(x[place:], n, room[0])
            _unpack(z[place:], n, room[1])
            _multiply(NO, NO, n, room[0], room[1], product)
            for j in range(n):
                for i in range(j, n):
                    product[j * n + i] = -(product[j * n + i] + product[i * n + j]) / (values[i] + values[j])
            _pack(product, n, out[place:])
        place, values = place + n * (n + 1) // 2, values[n:]


@lean_kernel
def _recentring(
    sizes: Ints,
    values: Floats,
    x: Floats,
    z: Floats,
    low: float,
    high: float,
    out: Floats,
    room: Floats,
    integers: Ints,
) -> None:
    place, matrix, other, product = 0, room[0], room[1], room[2]
    for n in sizes:
        if n == 1:
            out[place] = max(min(max(x[place] * z[place], low), high) - x[place] * z[place], -high) / values[0]
        else:
            _unpack(x[place:], n, matrix)
            _unpack(z[place:], n, other)
            _multiply(NO, NO, n, matrix, other, product)
            for j in range(n):
                for i in range(j, n):
                    other[j * n + i] = matrix[j * n + i] = matrix[i * n + j] = (
                        product[j * n + i] + product[i * n + j]
                    ) / 2
                other[j * n + j] -= low
            if not _cholesky(other, n) and _decompose(matrix, n, product, room[3], integers):
                for j in range(n):
                    change = max(min(max(product[j], low), high) - product[j], -high)
                    for i in range(n):
                        other[j * n + i] = change * matrix[j * n + i]
                _multiply(NO, TRANSPOSED, n, matrix, other, product)
                for j in range(n):
                    for i in range(j, n):
                        product[j * n + i] *= 2 / (values[i] + values[j])
                _pack(product, n, out[place:])
        place, values = place + n * (n + 1) // 2, values[n:]


@lean_kernel
def _reach(sizes: Ints, values: Floats, step: Floats, reach: float, room: Floats, integers: Ints) -> float:
    """Cholesky's method shows that most blocks allow the shortest step so far. Only the others need eigenvalues."""
    matrix, spectrum = room[0], room[1]
    for n in sizes:
        if n == 1:
            reach = max(reach, -step[0] / values[0])
        else:
            _unpack(step, n, matrix)
            for j in range(n):
                matrix[j * n + j] += reach * values[j]
            if not _cholesky(matrix, n):
                _unpack(step, n, matrix)
                for j in range(n):
                    for i in range(j, n):
                        matrix[j * n + i] /= np.sqrt(values[i] * values[j])
                if not _eigenvalues(NO, matrix, n, spectrum, room[3], integers):
                    return np.inf
                reach = max(reach, -1.0001 * spectrum[0])  # a little more, so that blocks that tie pass the test
        step, values = step[n * (n + 1) // 2 :], values[n:]
    return reach


@lean_kernel
def _unpack(packed: Floats, n: int, matrix: Floats) -> None:
    place, size = np.uint64(0), np.uint64(n)
    for j in range(size):
        matrix[j * size + j] = packed[place]
        place += np.uint64(1)
        for i in range(j + np.uint64(1), size):
            matrix[j * size + i] = matrix[i * size + j] = packed[place] * (1 / _ROOT_2)
            place += np.uint64(1)


@lean_kernel
def _pack(matrix: Floats, n: int, packed: Floats) -> None:
    place, size = np.uint64(0), np.uint64(n)
    for j in range(size):
        packed[place] = matrix[j * size + j]
        place += np.uint64(1)
        for i in range(j + np.uint64(1), size):
            packed[place] = matrix[j * size + i] * _ROOT_2
            place += np.uint64(1)


@lean_kernel
def _multiply(left: int, right: int, n: int, a: Floats, b: Floats, out: Floats) -> None:
    """With a constant order, the compiler unrolls the loops."""
    if n == 2:
        _multiply_plainly(left, right, np.int64(2), a, b, out)
    elif n == 3:
        _multiply_plainly(left, right, np.int64(3), a, b, out)
    elif n == 4:
        _multiply_plainly(left, right, np.int64(4), a, b, out)
    elif n == 6:
        _multiply_plainly(left, right, np.int64(6), a, b, out)
    else:
        fortran("dgemm", (left, right, n, n, n, 1.0, a, n, b, n, 0.0, out, n))


@inner_kernel
def _multiply_plainly(left: int, right: int, n: int, a: Floats, b: Floats, out: Floats) -> None:
    a_down, a_across = (1, n) if left == NO else (n, 1)
    b_down, b_across = (1, n) if right == NO else (n, 1)
    for j in range(n):
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += a[np.uint64(i * a_down + k * a_across)] * b[np.uint64(k * b_down + j * b_across)]
            out[j * n + i] = total


@lean_kernel
def _eigenvalues(job: int, matrix: Floats, n: int, values: Floats, work: Floats, integers: Ints) -> bool:
    failed = fortran("dsyevd", (job, LOWER, n, matrix, n, values, work, len(work), integers, len(integers)))
    return bool(failed == 0 and np.isfinite(values[0]))


@lean_kernel
def _cholesky(matrix: Floats, n: int) -> bool:
    """In place, with zeros above the diagonal."""
    size = np.uint64(n)
    if n > _LARGEST_PLAIN_CHOLESKY and fortran("dpotrf", (LOWER, n, matrix, n)):
        return False
    for j in range(size):
        if not matrix[j * size + j] > 0:
            return False
        for i in range(j):
            matrix[j * size + i] = 0.0
        if n <= _LARGEST_PLAIN_CHOLESKY:
            inverse = 1 / matrix[j * size + j]
            for k in range(j + np.uint64(1), size):
                weight = matrix[j * size + k] * inverse
                for i in range(k, size):
                    matrix[k * size + i] -= weight * matrix[j * size + i]
            inverse = np.sqrt(inverse)
            for i in range(j, size):
                matrix[j * size + i] *= inverse
    return True


@lean_kernel
def _decompose(matrix: Floats, n: int, values: Floats, work: Floats, integers: Ints) -> bool:
    """Replaces a symmetric matrix by its eigenvectors, in any order."""
    if n > _LARGEST_QL:
        return _eigenvalues(VECTORS, matrix, n, values, work, integers)
    beside, vectors = work[:n], work[3 * n :]
    _tridiagonalise(matrix, np.uint64(n), values, beside, vectors, work[n:], work[2 * n :])
    for k in range(n * n):
        matrix[k] = vectors[k]
    return _implicit_ql(values, beside, n, matrix)


@lean_kernel
def _tridiagonalise(a: Floats, n: int, diagonal: Floats, beside: Floats, q: Floats, p: Floats, t: Floats) -> None:
    """A = QTQᵀ, by Householder's reflections I − vvᵀ/h."""
    one = np.uint64(1)
    for k in range(n * n):
        q[k] = 0.0
    for k in range(n):
        q[k * n + k] = 1.0
    for k in range(n):
        v, rest = a[k * n :], 0.0
        for i in range(k + one + one, n):
            rest += v[i] * v[i]
        diagonal[k], beside[k] = v[k], v[k + one] if k + one < n else 0.0
        if not rest > 0:
            continue
        beside[k] = -np.copysign(np.sqrt(rest + v[k + one] ** 2), v[k + one])
        v[k + one] -= beside[k]
        inverse, along = -1 / (beside[k] * v[k + one]), 0.0
        for i in range(n):
            t[i] = 0.0
        for j in range(k + one, n):
            total, weight = 0.0, v[j] * inverse
            for i in range(k + one, n):
                total += a[j * n + i] * v[i]
            for i in range(n):
                t[i] += weight * q[j * n + i]
            p[j], along = total * inverse, along + total * weight
        for j in range(k + one, n):
            p[j] -= 0.5 * along * inverse * v[j]
        for j in range(k + one, n):
            v_j, p_j = v[j], p[j]
            for i in range(k + one, n):
                a[j * n + i] -= v[i] * p_j + p[i] * v_j
            for i in range(n):
                q[j * n + i] -= t[i] * v_j


@lean_kernel
def _implicit_ql(d: Floats, e: Floats, n: int, q: Floats) -> bool:
    """The tridiagonal matrix's eigenvalues into its diagonal d, with Wilkinson's shift. Q's columns turn along."""
    first = 0
    for _ in range(30 * n):
        last = first
        while last < n - 1 and abs(e[last]) > _SPLIT * (abs(d[last]) + abs(d[last + 1])):
            last += 1
        if last == first:
            first += 1
            if first == n:
                return True
            continue
        g = (d[first + 1] - d[first]) / (2 * e[first])
        g, sine, cosine, p = d[last] - d[first] + e[first] / (g + np.copysign(np.sqrt(g * g + 1), g)), 1.0, 1.0, 0.0
        for i in range(last - 1, first - 1, -1):
            f, b = sine * e[i], cosine * e[i]
            e[i + 1] = r = np.sqrt(f * f + g * g)
            sine, cosine = (f / r, g / r) if r > 0 else (0.0, 1.0)
            g = d[i + 1] - p
            r = (d[i] - g) * sine + 2 * cosine * b
            p = sine * r
            d[i + 1], g = g + p, cosine * r - b
            one, two = q[i * n :], q[(i + 1) * n :]
            for k in range(n):
                one[k], two[k] = cosine * one[k] - sine * two[k], sine * one[k] + cosine * two[k]
        d[first], e[first], e[last] = d[first] - p, g, 0.0
    return False
