"""Guided sampling as a sampler."""

import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from tailsplit._base import randomness
from tailsplit._committor.guides.refined import refined
from tailsplit._kernel.guide import Guide
from tailsplit._kernel.model import Model
from tailsplit._kernel.paths import Paths
from tailsplit._kernel.stepper import Leg, Stepper
from tailsplit._samplers.guided import paths
from tailsplit._samplers.guided.group import GuidedGroup, Legs
from tailsplit._samplers.guided.growth import NO_GROWTH, Growth, planned
from tailsplit._samplers.kinds import GUIDED
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.sampler import NO_CURVE, Visit, fits, refuse_large_runs

# Measured with `make bench`.
_GROUP_PATHS, _GROUP_NUMBERS = 32_768, 400_000  # share a table's slice, and stay in the cache
# A run is weighed after each leg, which costs about as much as ten short steps.
_LEGS, _SHORTEST_LEG, _LONGEST_LEG = 16, 4, 64
_CAREFUL_ROUNDS, _WEIGHED_PATHS, _GROWTH_RUNS = 16, 2048, 48
_PATH_RUNS = 200  # at most; as many as paths are asked for, so that few share a past

_lock = threading.Lock()


class Guided:
    kind, kill, score = GUIDED, 0, None

    def __init__(self, model: Model, guide: Guide, replicas: int, growth: Growth = NO_GROWTH):
        self.model, self.guide, self.replicas, self.growth = model, guide, replicas, growth
        self.committor = guide.name
        self._coarsest: Guided | None = None  # that this one was refined from
        self._built: tuple[Stepper, list[tuple[int, Leg]]] | None = None
        refuse_large_runs(replicas, (model.size + 8) * 48)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_built": None, "_coarsest": None}

    def _build(self) -> tuple[Stepper, list[tuple[int, Leg]]]:
        with _lock:
            if self._built is None:
                stepper = self.model.stepper(self.guide)
                self._built = stepper, _between(stepper, self.marks())
            return self._built

    @property
    def stepper(self) -> Stepper:
        return self._build()[0]

    def marks(self) -> list[int]:
        """The steps at which runs are weighed: looks, closer together towards a final event."""
        looks, marks = self.guide.looks, [0]
        legs = 1 if self.guide.exact else _LEGS
        usual = int(np.clip(looks.span // legs, _SHORTEST_LEG, _LONGEST_LEG))
        while (left := looks.span - marks[-1]) > 0:
            closing = usual if self.model.goal.kind == "reach" else max(left // 2, _SHORTEST_LEG)
            shortest = 1 if looks.span < _LEGS else min(usual, closing)
            following = np.searchsorted(looks.step, marks[-1] + shortest)
            marks.append(int(looks.step[following]) if following < len(looks.step) else looks.span)
        return marks

    def group_sizes(self) -> tuple[int, int]:
        paths = min(_GROUP_PATHS / self.growth.work**0.5, _GROUP_NUMBERS / self.model.size)
        most = max(1, int(paths / self.replicas))
        return max(1, most // 8), most

    def group(self, keys: np.ndarray, edges: np.ndarray, stop: np.ndarray) -> GuidedGroup:
        return GuidedGroup(
            self.stepper, self.model.goal, self._legs, self.replicas, keys, edges, stop, self.growth
        )

    def _trial_group(self, seed: int, runs: int, replicas: int) -> GuidedGroup:
        keys, stop = randomness.run_keys(seed, 0, runs), np.zeros(1, np.uint8)
        return GuidedGroup(
            self.stepper, self.model.goal, self._legs, replicas, keys, NO_CURVE, stop
        )

    def best_growth(self, replicas: int, runs: int = _GROWTH_RUNS) -> tuple[Growth, int]:
        """As runs of this size show it, where all paths last to the end; and the steps taken."""
        group, marks = self._trial_group(2, runs, replicas), self.marks()
        variances = group.variances()
        whole = len(variances) == len(marks) - 1
        return planned(marks, variances) if whole else NO_GROWTH, int(group.runs.steps.sum())

    def _legs(self) -> Legs:
        """Paths that outlast many rounds of a guide are resting somewhere, and need less care."""
        stepper, legs = self._build()
        for _ in range(_CAREFUL_ROUNDS):
            yield from legs
        yield from itertools.cycle(_between(stepper, [0, self.guide.looks.span]))

    def refined(self, model: Model, replicas: int) -> "Guided":
        ratio = round(model.goal.clock.steps_in_one_of(self.model.goal.clock))
        finer = Guided(model, refined(self.guide, ratio), replicas, self.growth.refined(ratio))
        finer._coarsest = self._coarsest or self
        return finer

    def moved(self, model: Model, replicas: int) -> "Guided | None":
        for source in filter(None, (self, self._coarsest)):
            ratio = model.goal.clock.steps_in_one_of(source.model.goal.clock)
            if ratio >= 1 and fits(source.model, model):
                return source.refined(model, min(replicas, self.replicas))
        return None

    def visits(self, found: Outcomes) -> Iterator[Visit]:
        visits = paths.visits(self._trial_group(0, 1, self.replicas))
        variables = self.model.size - (self.model.goal.kind == "average")  # without the sum
        return (each._replace(states=each.states[:, :variables]) for each in visits)

    def heavy_weight(self, share: float) -> float:
        """The log w, without resampling, that this share of its paths given the event exceed."""
        runs = max(2, _WEIGHED_PATHS // self.replicas)
        pure, real = paths.unresampled_weights(self._trial_group(1, runs, self.replicas))
        if not len(pure):
            return -math.inf
        weights = np.exp(real - real.max())
        return float(np.quantile(pure, 1 - share, weights=weights, method="inverted_cdf"))

    def states(
        self, count: int, every: int, seed: int, runs: int = _PATH_RUNS
    ) -> tuple[np.ndarray, int]:
        """Paths given the event, from fresh runs, as [path, time, variable]; and their steps."""
        goal, span = self.model.goal, self.guide.looks.span
        # A guide that begins again must do so at a step that is shown, or else all steps are taken.
        apart = every if goal.clock.end is not None else math.gcd(every, span)
        legs = _between(self.stepper, sorted({*self.marks(), *range(0, span, apart)}))

        def group(keys: np.ndarray) -> GuidedGroup:
            stop, again = np.zeros(1, np.uint8), partial(itertools.cycle, legs)
            return GuidedGroup(self.stepper, goal, again, self.replicas, keys, NO_CURVE, stop)

        return paths.drawn_states(group, count, every, seed, runs)

    def paths(self, count: int, every: int, seed: int, most: int | None) -> Paths:
        states = self.states(count, self.stepper.steps_between(every), seed)[0]
        return self.stepper.paths(states, every, most)

    def ties(self, count: int) -> int:
        return self.stepper.ties(self.states(count, 1, 0, 2)[0])


def _between(stepper: Stepper, marks: Sequence[int]) -> list[tuple[int, Leg]]:
    return [(last - first, stepper.leg(first, last)) for first, last in itertools.pairwise(marks)]
