"""Whether the steps of rare paths jump over a narrow feature of the drift, such as a thin wall.

Every step that does gives the answer of the model without it, so that halving shows no change.
"""

from collections.abc import Sequence

import numpy as np

from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import TIME, Expr, walk
from tailsplit._model.chain import STEP, Chain
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.sampler import Sampler

_TRIED, _MOST_NUMBERS = 16_384, 2**19  # steps, and steps × variables
_POINTS = 4  # along each
_HIDDEN = 0.3  # of a step's usual move: what the drift between its ends may add unseen
_PER_PATH = 0.2  # steps that hide more


def jumps_over_drift(sampler: Sampler, found: Outcomes) -> bool:
    chain = sampler.model.formulas
    if chain is None or _is_affine(chain):
        return False
    visits = [each for each in sampler.visits(found) if len(each.states)]
    if not visits:
        return False
    rng, weights = np.random.default_rng(0), np.array([each.weight for each in visits])
    count = min(_TRIED, _MOST_NUMBERS // len(chain.state))
    counts = rng.multinomial(count, weights / weights.sum())
    states = [rng.choice(each.states, n) for each, n in zip(visits, counts, strict=True)]
    steps = np.repeat([each.step for each in visits], counts)
    share = _hiding(chain, np.concatenate(states), steps, rng).mean()
    return bool(share * weights.sum() > _PER_PATH)


def _is_affine(chain: Chain) -> bool:
    moving = set(chain.dynamics.variables)
    for each in walk(chain.dynamics.drift):
        if any(moved := [arg in moving for arg in each.args]):
            scaled = (each.op == "mul" and not all(moved)) or (each.op == "div" and not moved[1])
            if not scaled and each.op not in ("add", "sub", "neg"):
                return False
            moving.add(each)
    return True


def _hiding(
    chain: Chain, states: np.ndarray, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For a fresh step from each state: whether the drift on the way leaves that at its ends."""
    variables, clock = chain.dynamics.variables, chain.goal.clock
    fixed = chain.values | {STEP: steps * 1.0, TIME: clock.time(steps)}

    def at(formulas: Sequence[Expr], rows: np.ndarray) -> np.ndarray:
        values = evaluate(formulas, fixed | dict(zip(chain.state, rows, strict=True)))
        return np.array([np.broadcast_to(each, len(steps)) for each in values], float)

    fixed |= {each: rng.standard_normal(len(steps)) for each in chain.normals}
    first = states.T
    with np.errstate(all="ignore"):
        move = at(chain.fast_update, first) - first
        usual = np.sqrt(np.nanmean(move[: len(variables)] ** 2, axis=1, keepdims=True))
        ends = [at(chain.dynamics.drift, each) for each in (first, first + move)]
        low, high, hiding = np.minimum(*ends), np.maximum(*ends), np.zeros(len(steps), bool)
        for point in range(_POINTS):
            drift = at(chain.dynamics.drift, first + move * (point + 0.5) / _POINTS)
            beyond = np.maximum(drift - high, low - drift) * clock.step
            hiding |= (beyond > _HIDDEN * usual + 1e-12 * np.abs(first[: len(variables)])).any(
                axis=0
            )
    return hiding
