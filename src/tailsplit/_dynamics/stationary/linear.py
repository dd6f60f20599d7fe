"""The stationary law of a linear block, which is Gaussian, from Lyapunov's equation."""

from dataclasses import dataclass

import numpy as np

from tailsplit._dynamics.stationary.block import Block
from tailsplit._dynamics.stationary.mixing import unsettled
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.expr import ZERO


@dataclass(frozen=True, eq=False)
class Linear:
    """mean + response · (the random parameters) + root · normals."""

    columns: np.ndarray
    fixed: list[int]
    mean: np.ndarray
    response: np.ndarray
    root: np.ndarray
    gaussian = True

    @classmethod
    def of(cls, block: Block) -> "Linear | None":
        from scipy.linalg import solve_continuous_lyapunov

        dynamics, size = block.dynamics, len(block.dynamics.variables)
        sizes = [row.get(name, ZERO) for row in dynamics.noise for name in dynamics.noises]
        varying = any(each.varies for each in sizes)
        if dynamics.walls or varying or not is_affine(dynamics.drift, block.inputs):
            return None
        origin = np.zeros((1, len(block.inputs)))
        own, others = np.split(block.slopes(origin)[0], [size], axis=1)
        rates = np.linalg.eigvals(own)
        if not (rates.real < -1e-12 * np.abs(rates).max()).all():
            raise unsettled("no drift pulls them back")
        noise = block.at(sizes, origin).reshape(size, -1)
        kept = np.ix_(block.kept, block.kept)
        covariance = solve_continuous_lyapunov(own, -noise @ noise.T)[kept]
        units = np.sqrt(np.maximum(covariance.diagonal(), 0)) + 1e-150
        variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
        root = units[:, None] * (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        pulls = np.hstack([block.at(dynamics.drift, origin), others])
        means = -np.linalg.solve(own, pulls)[block.kept]
        return cls(block.columns, list(block.fixed.values()), means[:, 0], means[:, 1:], root)

    @property
    def size(self) -> int:
        return len(self.columns)

    def __call__(self, rows: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Row by row: a matrix product's bits depend on its size."""
        inputs = np.ascontiguousarray(np.hstack([rows[:, self.fixed], normals]))
        weights = np.hstack([self.response, self.root])
        return np.asarray(self.mean + np.einsum("pi,vi->pv", inputs, weights))

    def pulled(
        self, rows: np.ndarray, normals: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        back = np.zeros(rows.shape)
        back[:, self.fixed] = gradient @ self.response
        return back, gradient @ self.root

    def normals_for(self, start: np.ndarray) -> np.ndarray:
        gap = start[self.columns] - self.mean - self.response @ start[self.fixed]
        return np.asarray(np.linalg.lstsq(self.root, gap)[0])
