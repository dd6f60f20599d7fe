"""From the states of a chain to what users see of its paths."""

import math

import numpy as np

from tailsplit._formula.evaluate import evaluate
from tailsplit._kernel.paths import Paths
from tailsplit._model.chain import STEP, Chain


def ties_in(chain: Chain, states: np.ndarray) -> int:
    """From states[path, step, variable]: the paths at whose end `before` holds."""
    assert chain.stopped is not None
    last = np.isfinite(states[:, :, 0]).sum(axis=1) - 1
    ends = dict(zip(chain.state, states[np.arange(len(last)), last].T, strict=True))
    return int(np.sum(evaluate([chain.stopped], chain.values | ends | {STEP: last * 1.0})[0]))


def as_paths(chain: Chain, states: np.ndarray, steps: np.ndarray, most: int | None) -> Paths:
    """From states[path, time, variable], which are NaN after the end of a path."""
    known = dict(zip(chain.state, np.moveaxis(states, -1, 0), strict=True))
    phi = evaluate([chain.phi], chain.values | known | {STEP: steps.astype(float)})[0]
    names, shape = chain.dynamics.variables, chain.dynamics.shape
    if shape is None:
        variables = {}
        for i, x in enumerate(names):
            name = x.value.partition("[")[0]
            if not (axes := chain.dynamics.axes.get(name)):
                variables[x.value] = states[:, :, i]
            elif name not in variables:
                sizes = [len(axis.values) for axis in axes]
                block = states[:, :, i : i + math.prod(sizes)]
                variables[name] = block.reshape(*states.shape[:2], *sizes)
    else:
        variables = {"x": states[:, :, : len(names)].reshape(*states.shape[:2], *shape)}
    return Paths.of(
        chain.goal, steps, np.where(np.isnan(states[..., 0]), np.nan, phi), variables, most
    )
