"""The forward and the backward equation on a list of states. Small chances keep their digits."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import sparse

from tailsplit._base.errors import UnsuitableError
from tailsplit._committors.jumps.state_space import TOO_MANY

_WORK, _PER_PRODUCT = 4e8, 8000  # entries in all products with the matrix; and as if in each
_WIDEST = 400  # a band around the diagonal that is quick to factorise
_IMPLICIT_STEPS, _PRODUCTS = 32, 1500  # in a span; and the products that take about as long
_MOST_JUMPS = 1e12  # in a path, beyond which rounding would spoil a factorisation
_SETTLED = 1e-5
Solver = Callable[[np.ndarray, str], np.ndarray]  # "T" takes the transpose, and "N" does not


@dataclass(frozen=True, eq=False)
class Generator:
    among: sparse.csr_array  # the rates from state to state
    leaving: np.ndarray  # the whole rate out of each
    arriving: np.ndarray  # its rate into the event

    def forward(
        self, first: np.ndarray, span: float | None, halvings: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean time in each state, and the law at the end. Stiff steps have `halvings`."""
        if span is None:
            stays = self._solver(0)(first, "T")
            if not stays @ self.leaving < _MOST_JUMPS or stays.min() < 0:
                raise UnsuitableError("paths stay too long for the precision of its solution")
            return stays, 0 * stays
        if self.is_stiff(span):  # Richardson's extrapolation, of the logarithms
            steps = _IMPLICIT_STEPS << halvings
            coarse, fine = (self._implicit(first, span, n * steps) for n in (1, 2))
            found = fine * np.minimum(fine / (coarse + 1e-300), 2)
        else:
            found = self._uniformised(first, span)
        return found[0], found[1]

    def backward(self, last: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
        """u at about these rising times before the end, where it is `last`."""
        fastest, stiff, now = self.leaving.max(), self.is_stiff(times[-1]), 0.0
        solver = lru_cache(maxsize=1)(self._solver)
        for time in times:
            if stiff and fastest * (time - now) > _PRODUCTS / _IMPLICIT_STEPS:
                step = 2.0 ** math.floor(math.log2(time - now))
                last, now = solver(1 / step)(last / step + self.arriving, "N"), now + step
            else:
                for _ in range(count := math.ceil(fastest * (time - now))):
                    slope = self.among @ last + self.arriving - self.leaving * last
                    last = last + slope * ((time - now) / count)
                now = time
            yield (last := last.clip(0))

    @cached_property
    def for_ever(self) -> np.ndarray:
        """u where there is no end."""
        return self._solver(0)(self.arriving, "N").clip(0)

    def is_stiff(self, span: float | None) -> bool:
        return span is not None and self.leaving.max() * span > _PRODUCTS and self._is_narrow

    @cached_property
    def _is_narrow(self) -> bool:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        place, (rows, columns) = reverse_cuthill_mckee(self.among).argsort(), self.among.nonzero()
        return bool(np.abs(place[rows] - place[columns]).max(initial=0) <= _WIDEST)

    @property
    def _affordable(self) -> int:
        """Products with the matrix."""
        return int(_WORK / (self.among.nnz + 4 * len(self.leaving) + _PER_PRODUCT))

    def _uniformised(self, first: np.ndarray, span: float) -> np.ndarray:
        """A chain of steps that come at one rate, of which a Poisson number fit in the span."""
        from scipy.special import gammainc, gammaln

        mean = (rate := self.leaving.max() + 1 / span) * span
        if (count := math.ceil(mean + 10 * math.sqrt(mean) + 100)) > self._affordable:
            raise UnsuitableError(TOO_MANY)
        step = (self.among / rate + sparse.diags_array(1 - self.leaving / rate)).T.tocsr()
        taken, found = np.arange(count), np.zeros((2, len(first)))
        poisson = np.exp(taken * math.log(mean) - mean - gammaln(taken + 1))
        for shares in np.column_stack([gammainc(taken + 1, mean) / rate, poisson]):
            found += shares[:, None] * first
            first = step @ first
        return found

    def _implicit(self, law: np.ndarray, span: float, steps: int) -> np.ndarray:
        solve, stays = self._solver(rate := steps / span), np.zeros(len(law))
        for _ in range(steps):
            law = solve(law * rate, "T")
            stays += law / rate
        return np.array([stays, law])

    def _solver(self, shift: float) -> Solver:
        """Of (shift + leaving − among) x = source. A state that is never left leads nowhere."""
        from scipy.sparse.linalg import splu

        diagonal = np.where(self.leaving + shift > 0, self.leaving + shift, 1.0)
        if not self._is_narrow:
            return partial(self._by_sweeps, diagonal)
        matrix = sparse.csc_array(sparse.diags_array(diagonal) - self.among)
        try:
            solve: Solver = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        except RuntimeError:
            raise UnsuitableError("some of its paths never end") from None
        return solve

    def _by_sweeps(self, diagonal: np.ndarray, source: np.ndarray, way: str) -> np.ndarray:
        """Jacobi's, each of which adds the paths that have one more jump."""
        matrix = self.among.T.tocsr() if way == "T" else self.among
        found, term = np.zeros(len(source)), source / diagonal
        for count in range(1, self._affordable):
            found, term = found + term, (matrix @ term) / diagonal
            if count % 8 == 0 and (count * term <= _SETTLED * found).all():
                return found
        raise UnsuitableError(TOO_MANY)
