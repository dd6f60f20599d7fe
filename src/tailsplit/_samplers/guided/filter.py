"""The particle filter of guided runs, for any engine.

1. Move the paths under the proposal, and multiply each weight w by its likelihood ratio.
2. Bank those in the event. The estimate of a run is the sum of their w.
3. If w·u has grown uneven, resample the others in proportion to it. Go on while any is left.
"""

from collections.abc import Callable, Iterator

import numpy as np

from tailsplit._engines.contract import FAILED, STATUS
from tailsplit._engines.stepper import Stepper
from tailsplit._problem.goal import Goal
from tailsplit._samplers.guided.growth import Growth
from tailsplit._samplers.guided.population import Population
from tailsplit._samplers.guided.resampling import FINE, regroup
from tailsplit._samplers.outcomes import Outcomes


class ParticleFilter:
    """`goal` is the one that the proposal aims at, and `edges` are a tail curve's thresholds."""

    def __init__(
        self,
        stepper: Stepper,
        population: Population,
        growth: Growth,
        goal: Goal,
        edges: np.ndarray,
    ) -> None:
        self.stepper, self.population, self.arrivals = stepper, population, population.arrivals
        self._growth, self._goal, self._edges = growth, goal, edges

    def weighings(
        self, name: Callable[[int], str], moved: Callable[[int], object] = lambda step: None
    ) -> Iterator[int]:
        """Make the runs. It yields the step of each weighing, and calls `moved` before that."""
        stepper, own, endless = self.stepper, self.population, self._goal.clock.end is None
        particles, runs, room = own.particles, own.runs, own.room
        while runs.alive.any():
            try:
                step = stepper.advance(particles)
            except Exception as error:
                first = name(int(np.flatnonzero(runs.alive)[0]))
                error.add_note(f"tailsplit: in {first}, or one that was made with it")
                raise
            moved(step)
            wanted = self._growth.paths(own.n, step)
            failed = regroup(particles.state, runs, room, wanted, step, own.step, endless)
            if failed != FINE:
                raise stepper.explain(particles, failed, name(failed // own.slots))
            own.take_stock()
            stepper.follow(particles, runs.alive, room.parent)
            own.step = step
            yield step

    def finish(self, name: Callable[[int], str]) -> None:
        for _ in self.weighings(name):
            pass

    def rows(self, slots: np.ndarray) -> np.ndarray:
        block, lane = np.divmod(slots, self.stepper.lanes)
        return self.population.particles.state[block, : self.stepper.weight, lane]

    def has_failed(self, slots: np.ndarray) -> bool:
        block, lane = np.divmod(slots, self.stepper.lanes)
        return bool((self.population.particles.state[block, STATUS, lane] >= FAILED).any())

    def outcomes(self, observables: int, cut: float, or_best: bool) -> Outcomes:
        arrivals = self.arrivals()
        observed = np.empty((len(arrivals.rows), observables))
        if observed.size:
            observed = self.stepper.observe(arrivals.rows)
        found = self.population.outcomes(observed, self._edges, self._goal.level)
        return found._replace(kept=self.stepper.kept(self.population.particles, arrivals))
