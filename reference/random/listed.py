"""Markov chains whose states can be listed, and their exact answers."""

import math
from functools import cache

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu, spsolve

from reference.random.problems import UnfitError

_MOST_STATES, _MOST_WORK = 40_000, 3e8


@cache
def formula(text):
    """As a function of the counts by name. Only the generators' own formulas come here."""
    code = compile(text.replace("^", "**"), "<formula>", "eval")
    return lambda counts: eval(code, {}, counts)


def mean_wait(rates, arriving):
    """From state 0, by cycles that return to it. Nothing cancels, however long the wait is.

    `rates` leads from state to state, and `arriving` into the event. They may be probabilities.
    """
    rates = sparse.csr_array(rates)
    rates = rates - sparse.diags_array(rates.diagonal())
    matrix = (sparse.diags_array(rates.sum(axis=1) + arriving) - rates)[1:, 1:].tocsc()
    sources = np.column_stack([arriving[1:], np.ones(len(arriving) - 1)])
    hit, time = (
        rates[[0], 1:] @ splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(sources)
    )[0]
    return float((1 + time) / max(arriving[0] + hit, 1e-300))


class Listed:
    """All states that can be reached within the caps. Counts with no cap stop at `most`.

    A reaction is (reactants, products, rate). A number is a constant of mass action, and a text
    is the whole propensity. No move leaves a state where the condition `until` holds.
    """

    def __init__(self, reactions, start, caps, most, until="False"):
        sides = [[x.split("+") for x in each[:2]] for each in reactions]
        self.names = sorted({x for pair in sides for side in pair for x in side if x})
        taken, made = np.moveaxis(
            [[[side.count(x) for x in self.names] for side in pair] for pair in sides], 1, 0
        )
        limits = [caps.get(x, max(most, sum(start.values()))) for x in self.names]
        states = [tuple(start.get(x, 0) for x in self.names)]
        index, moves = {states[0]: 0}, []
        for source, state in enumerate(states):
            if formula(until)(named := dict(zip(self.names, state, strict=True))):
                continue
            for (*_, k), used, change in zip(reactions, taken, made - taken, strict=True):
                after, ways = (
                    tuple((state + change).tolist()),
                    math.prod(map(math.comb, state, used)),
                )
                rate = formula(k)(named) if ways and isinstance(k, str) else ways and k * ways
                if rate and all(x <= cap for x, cap in zip(after, limits, strict=True)):
                    if after not in index:
                        index[after] = len(states)
                        states.append(after)
                    moves.append((rate, source, index[after]))
            if len(states) > _MOST_STATES:
                raise UnfitError
        if not moves:
            raise UnfitError
        rates, *ends = np.transpose(moves)
        self.rates = sparse.csr_array((1.0 * rates, np.array(ends, int)), (len(states),) * 2)
        self.counts = dict(zip(self.names, np.transpose(states), strict=True))

    def holds(self, condition):
        states = zip(*self.counts.values(), strict=True)
        return np.array([formula(condition)(dict(zip(self.names, x, strict=True))) for x in states])

    def law(self, end, held):
        """At the end, by uniformisation. Paths stay in the states that are `held`."""
        rates = sparse.diags_array(1.0 - held) @ self.rates
        fastest = (leaving := rates.sum(axis=1)).max()
        steps = int(fastest * end + 12 * math.sqrt(fastest * end) + 150)
        if steps * rates.nnz > _MOST_WORK:
            raise UnfitError
        step = (rates / fastest + sparse.diags_array(1 - leaving / fastest)).T.tocsr()
        now, found = np.eye(1, len(held))[0], 0
        for share in stats.poisson.pmf(np.arange(steps), fastest * end):
            found, now = found + share * now, step @ now
        return found

    def chance_of(self, goal, stopped):
        """Before those states."""
        inner = self.rates[free := ~(goal | stopped)]
        matrix = (sparse.diags_array(inner.sum(axis=1)) - inner[:, free]).tocsc()
        return float(spsolve(matrix, inner[:, goal].sum(axis=1))[0])

    def mean_time(self, goal):
        inner = self.rates[~goal]
        return mean_wait(inner[:, ~goal], inner[:, goal].sum(axis=1))
