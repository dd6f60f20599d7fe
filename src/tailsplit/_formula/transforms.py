"""Fast orthogonal transforms, as products of sparse matrices.

The modes of a second difference are Hartley's waves cos + sin on a ring, sines between fixed ends,
and cosines between closed ones. All three are real, so each transform's inverse is its transpose.
"""

import itertools
import math
import operator
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from tailsplit._formula.arrays import Sparse, operator_of, product, sparse_matrix, taken
from tailsplit._formula.expr import ZERO, Expr

PERIODIC, DIRICHLET, NEUMANN = BOUNDARIES = "periodic", "dirichlet", "neumann"
_BUTTERFLY = 16  # entries in a row of a factor, up to which it is not a long sum
Factors = list[Sparse]  # the first acts first


def identity(n: int) -> Sparse:
    return sparse_matrix(1.0, np.arange(n), np.arange(n), (n, n))


def _kron(a: Sparse, b: Sparse) -> Sparse:
    from scipy.sparse import kron

    return kron(a, b, "csr")


def along(matrix: Sparse, axis: int, shape: tuple[int, ...]) -> Sparse:
    """Acting along one axis of a flattened array."""
    before, after = (identity(math.prod(each)) for each in (shape[:axis], shape[axis + 1 :]))
    return _kron(_kron(before, matrix), after)


def _hartley(n: int) -> Factors:
    """By decimation: the transforms of every r-th point are combined."""
    if n == 1:
        return []
    r = n if n <= 8 else next(r for r in (4, *range(2, n + 1)) if n % r == 0)
    if r == n > _BUTTERFLY:
        return _rader(n)
    m, k, j = n // r, np.arange(n)[:, None], np.arange(r)
    angle = 2 * np.pi * (j * k % n) / n
    cos, sin = (np.where(abs(x) < 1e-15, 0, x) / r**0.5 for x in (np.cos(angle), np.sin(angle)))
    last = sparse_matrix(cos, k, k % m * r + j, (n, n)) + sparse_matrix(
        sin, k, -k % m * r + j, (n, n)
    )
    return [*(_kron(each, identity(r)) for each in _hartley(m)), last]


def _rader(n: int) -> Factors:
    """For a prime length. In the order of the powers of a generator, it is a convolution."""
    from scipy.sparse import block_diag

    k, m = np.arange(n - 1), n - 1
    powers = next(x for g in range(2, n) if len({*(x := [pow(g, i, n) for i in range(m)])}) == m)
    angle = 2 * np.pi * np.array(powers) / n
    wave = np.fft.fft(np.cos(angle) + np.sin(angle))[1:] / n**0.5
    corner = np.array([[1, m**0.5], [m**0.5, -1]]) / n**0.5  # the first point, and the others' mean
    middle = sparse_matrix(corner, np.array([[0], [1]]), np.array([0, 1]), (n, n))
    middle += sparse_matrix([wave.real, -wave.imag], k[1:] + 1, [k[1:] + 1, n - k[1:]], (n, n))
    inner = [block_diag([identity(1), each], "csr") for each in _hartley(m)]
    first, last = (
        sparse_matrix(1.0, np.arange(n), np.append(0, np.take(powers, x)), (n, n)) for x in (-k, k)
    )
    return _merged([first, *inner, middle, *inner, last.T])


def _cosines(n: int) -> Factors:
    """Type 2, from Hartley's transform of the even points followed by the odd ones reversed."""
    k = np.arange(n)
    order = sparse_matrix(1.0, k, np.append(k[::2], k[1::2][::-1]), (n, n))
    angle, scale = np.pi * k / (2 * n) + np.pi / 4, np.where(k, 1, 0.5**0.5)
    turn = sparse_matrix(scale * np.cos(angle), k, k, (n, n))
    turn += sparse_matrix(scale * np.sin(angle), k, -k % n, (n, n))
    return _merged([order, *_hartley(n), turn])


def _sines(n: int) -> Factors:
    """Type 1. Of an odd count, the part that is symmetric about the middle has cosines."""
    from scipy.sparse import block_diag

    k, half, root = np.arange(n), n // 2, 0.5**0.5
    if n <= 8:
        waves = np.sin(np.pi * np.outer(k + 1, k + 1) / (n + 1)) * math.sqrt(2 / (n + 1))
        return [sparse_matrix(np.where(abs(waves) < 1e-15, 0, waves), k[:, None], k, (n, n))]
    if n % 2 == 0:
        odd = sparse_matrix([[root], [-root]], [k + 1, 2 * n + 1 - k], k, (2 * n + 2, n))
        return _merged([odd, *_hartley(2 * n + 2), odd.T])
    j = np.arange(half)
    fold = sparse_matrix(1.0, np.array(0), np.array(half), (n, n))
    fold += sparse_matrix(root, half - j, [j, n - 1 - j], (n, n))
    fold += sparse_matrix([[root], [-root]], half + 1 + j, [j, n - 1 - j], (n, n))
    even, others = [each.T for each in _cosines(half + 1)[::-1]], _sines(half)
    both = [
        block_diag([identity(half + 1) if a is None else a, identity(half) if b is None else b])
        for a, b in itertools.zip_longest(even, others)
    ]
    signs = np.append((-1.0) ** np.arange(half + 1), np.ones(half))
    return _merged([fold, *both, sparse_matrix(signs, np.append(k[::2], k[1::2]), k, (n, n))])


def _merged(factors: Factors) -> Factors:
    """Neighbours become one wherever that takes no more products."""
    found = factors[:1]
    for each in factors[1:]:
        both = (each @ found[-1]).tocsr()
        both.data[abs(both.data) < 1e-15] = 0
        both.eliminate_zeros()
        fewer = both.nnz <= 1.2 * max(each.nnz, found[-1].nnz)
        found[-1:] = [both] if fewer else [found[-1], each]
    return found


@dataclass(frozen=True)
class Basis:
    """The modes of an array, which has one kind of boundary on each axis."""

    shape: tuple[int, ...]
    boundaries: tuple[str, ...]

    @property
    def mirror(self) -> np.ndarray:
        """For each mode, that with the opposite wave numbers."""
        return self._mirrored(range(len(self.shape)))

    @property
    def fineness(self) -> np.ndarray:
        """For each mode, from 0 for the smoothest to 1 for those that turn at every point."""
        waves = [
            np.abs(np.fft.fftfreq(n)) * 2 if boundary == PERIODIC else np.linspace(0, 1, n)
            for n, boundary in zip(self.shape, self.boundaries, strict=True)
        ]
        return np.asarray(np.max(np.meshgrid(*waves, indexing="ij"), axis=0).ravel())

    def _mirrored(self, axes: range | list[int]) -> np.ndarray:
        places = np.arange(math.prod(self.shape)).reshape(self.shape)
        for axis in (each for each in axes if self.boundaries[each] == PERIODIC):
            places = np.take(places, -np.arange(self.shape[axis]), axis)
        return places.ravel()

    def forward(self, each: Expr) -> Expr:
        """Terms that were only just taken back from their modes are not transformed again."""
        modes, rest = self._apart(each)
        return modes + self._forward(rest)

    def _forward(self, each: Expr) -> Expr:
        if each.op == "mul" and each.args[0].size != each.args[1].size:
            number, array = sorted(each.args, key=lambda x: x.size)
            return number * self._forward(array)
        if each.op == "div" and each.args[1].size == 1:
            return self._forward(each.args[0]) / each.args[1]
        return reduce(lambda x, factor: product(factor, x, _BUTTERFLY), _factors(self), each)

    def back(self, modes: Expr) -> Expr:
        return reduce(
            lambda x, factor: product(factor.T, x, _BUTTERFLY), _factors(self)[::-1], modes
        )

    def _apart(self, each: Expr) -> tuple[Expr, Expr]:
        """The modes of the terms that came from them, and the sum of the other terms."""
        modes, rest = ZERO, each
        if each.op == "apply":
            inner = each
            for _ in _factors(self):
                inner = inner.args[1] if operator_of(inner) else inner
            if inner.size == each.size and self.back(inner) is each:
                modes, rest = inner, ZERO
        elif each.op == "mul" and each.args[0].size != each.args[1].size:
            number, array = sorted(each.args, key=lambda x: x.size)
            modes, rest = (number * part for part in self._apart(array))
        elif each.op in ("add", "sub", "neg"):
            modes, rest = map(getattr(operator, each.op), *map(self._apart, each.args))
        return (ZERO, each) if modes is ZERO else (modes, rest)

    def times(self, real: Expr, imaginary: Expr, modes: Expr) -> Expr:
        """What multiplying the Fourier coefficients by a complex number does to these modes."""
        return real * modes - (ZERO if imaginary is ZERO else imaginary * taken(modes, self.mirror))

    def of_numbers(self, numbers: np.ndarray, back: bool = False) -> np.ndarray:
        """The transform of numbers[entry, sample]."""
        factors = [each.T for each in _factors(self)[::-1]] if back else _factors(self)
        return reduce(lambda x, factor: factor @ x, factors, numbers)


@lru_cache(maxsize=16)
def _factors(basis: Basis) -> Factors:
    builders = {PERIODIC: _hartley, DIRICHLET: _sines, NEUMANN: _cosines}
    factors = [
        along(each, axis, basis.shape)
        for axis, (n, boundary) in enumerate(zip(basis.shape, basis.boundaries, strict=True))
        for each in builders[boundary](n)
    ]
    if basis.boundaries == (PERIODIC, PERIODIC):  # from products of waves to waves in the plane
        places = [basis._mirrored(axes) for axes in ([], [0], [1], [0, 1])]
        size, halves = len(places[0]), np.array([[0.5], [0.5], [0.5], [-0.5]])
        factors.append(sparse_matrix(halves, places[0], np.array(places), (size, size)))
    return factors
