"""Hill's relation: a mean time is the mean length of an excursion, over the probability that one
ends in the event. Ordinary paths give the starts and the length; a sampler gives the probability.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError, UnsettledError, UnsuitableError
from tailsplit._engines.wandering import Home
from tailsplit._estimators.mean_time import traps
from tailsplit._estimators.mean_time.chances import Chance
from tailsplit._estimators.mean_time.counting import counted
from tailsplit._estimators.mean_time.network import Network
from tailsplit._estimators.mean_time.plain_paths import PlainPaths, Settling, sizes_of, started_from
from tailsplit._estimators.mean_time.wells import Wells
from tailsplit._models.model import Can, Model
from tailsplit._results.findings import Finding
from tailsplit._results.plan import Cycles
from tailsplit._samplers.sampler import Visit, visits_in
from tailsplit._workers.threads import Workers

_FALL_SHARE = 0.18  # of the error asked for, that the chance to come home at all may take
_RARE_FALL = 0.1  # that chance, below which it is guided
_LONGEST_WAIT = 30  # times the steps within which all of the first paths met the event
_TRIES = 3  # states in traps, from which a second well is looked for
_HOME_STATES = 256
_TRAPS = "the search for traps"


class Counting(NamedTuple):
    """Factors on the errors to which ordinary paths are counted."""

    excursions: float = 1.0
    way_home: float = 1.0  # from the start


class Excursions:
    """The home that is found at the first step serves all others, so they ask the same question."""

    def __init__(self, rel_error: float, workers: Workers) -> None:
        self._rel_error, self.counting, self.paths = rel_error, Counting(), PlainPaths(workers)
        self._falls = Chance(self.paths, "a fall into it")
        self._network: Network | None = None  # if there are several wells
        self._settled: Settling | None = None
        self._held: np.ndarray | None = None  # states in a trap besides the home
        self._holds = 0.0  # about the longest wait from any state, if that can be simulated
        self._moved = False  # whether the home is a trap that only hot paths found
        self._beside: np.ndarray | None = None  # states near home, from which to count
        self._looks: dict[Model, tuple[Settling, traps.Held]] = {}
        self._seen: dict[Model, tuple[np.ndarray, Cycles]] = {}

    def visits(self, model: Model) -> Iterator[Iterator[Visit]]:
        """Of an SDE's ordinary paths: from its start, and then within any trap."""
        _refuse_time(model)
        yield self._visits(model)
        trapped = self._settled.states if self._settled else self._first_look(model)[1].states
        if trapped is not None:
            yield self._visits(started_from(model, trapped))

    def _visits(self, model: Model) -> Iterator[Visit]:
        sizes = sizes_of(model)
        found, ends = self.paths.wander(model, sizes.paths, sizes.first_steps // 4, "ordinary")
        ends = np.minimum(ends, found.states.shape[1] - 1)
        return visits_in(model.as_numbers(found.states), ends)

    def _first_look(self, model: Model) -> tuple[Settling, traps.Held]:
        """What paths from the start do, and where paths from hot states are held."""
        if model not in self._looks:
            try:
                settled = self.paths.settle(model)
            except UnsettledError:  # some paths may have gone on to other wells
                if not _may_have_wells(model):
                    raise
                settled = self.paths.settle(model, most=True)
            self._looks[model] = settled, traps.held_in(self.paths, model, settled)
        return self._looks[model]

    def posed(self, model: Model) -> Model:
        """The model whose paths are single excursions, or else whole waits."""
        if self._settled is None:
            self._settled = self._look(model)
            self._network = self._wells_beside(model, self._settled)
        settled, home = self._settled, self._settled.home
        if home is None:
            steps = math.ceil(settled.span / model.goal.clock.step)
            return model.restarted(None, None, min(_LONGEST_WAIT * steps, limits.STEPS), 0.0)
        if model not in self._seen and self._network:
            self._seen[model] = self._network.at(model)
        elif model not in self._seen:
            settled = settled if self._beside is None else settled._replace(states=self._beside)
            error = self.counting.excursions * self._rel_error
            starts, cycles = counted(self.paths, model, settled, error)
            self._seen[model] = starts, self._with_the_way_home(model, home, cycles)
        (starts, cycles), home = self._seen[model], self._network.home if self._network else home
        return model.restarted(starts, home, sizes_of(model).longest, cycles.length)

    def _wells_beside(self, model: Model, settled: Settling) -> Network | None:
        if self._held is None or settled.home is None or not _may_have_wells(model):
            return None
        wells = Wells(self.paths, model, settled)
        with suppress(UnsettledError):  # then the trap is timed with plain paths
            for index in range(0, len(self._held), math.ceil(len(self._held) / _TRIES)):
                if wells.below(self._held[[index]]) > 0:
                    return Network(self.paths, Wells(self.paths, model, settled), self._rel_error)
        return None

    def count_from_home(self) -> None:
        """For other values of the parameters, at which few paths from the start may come home."""
        if self._beside is None and self._seen:
            self._beside = next(reversed(self._seen.values()))[0][:_HOME_STATES]

    def forget(self, model: Model) -> None:
        """Its starts, which may be many."""
        self._seen.pop(model, None)

    def cycles(self, model: Model) -> Cycles:
        """Of a model that has been posed."""
        return self._seen[model][1] if model in self._seen else Cycles()

    def examined(self, model: Model) -> tuple[Cycles, Finding]:
        """With what any other trap holds, and what the search for traps found."""
        assert self._settled is not None
        cycles, home = self.cycles(model), self._settled.home
        cycles = replace(cycles, listed=_by_the_master_equation(model, self.paths.workers))
        if not model.heats:
            return cycles, Finding(_TRAPS, "not made", "the simulator's noise was not raised")
        if self._network:
            text = f"paths move among {len(self._network.wells.settled)} wells, and each counts"
            return cycles, Finding(_TRAPS, "passed", text)
        text = "paths with more noise found no well that could hold much of the wait"
        if home is not None:
            cycles = traps.with_traps(self.paths, model, home, self._held, cycles)
        elif self._holds:
            cycles = replace(cycles, held=self._holds)
            text = f"the error allows for a wait of {self._holds:.3g}, as from the worst state"
        if self._moved:
            text = f"a deep well was found, and a share {cycles.late:.2g} of paths fall into it"
        return cycles, Finding(_TRAPS, "passed", text)

    def _look(self, model: Model) -> Settling:
        """Home is where ordinary paths dwell; or a trap, if all other waits can be simulated."""
        _refuse_time(model)
        settled, (self._held, self._holds) = self._first_look(model)
        if self._held is None or settled.arrived < 2:
            return settled
        trapped = self.paths.settle(model, self._held)
        if trapped.home is None:
            longest = max(settled.span, trapped.span) if settled.home is None else settled.span
            self._holds = max(self._holds, trapped.wait)
            return settled._replace(span=longest)
        if settled.home is not None and trapped.arrived >= settled.arrived:
            return settled
        self._held, self._moved = traps.held_in(self.paths, model, trapped).states, True
        return trapped

    def _with_the_way_home(self, model: Model, home: Home, cycles: Cycles) -> Cycles:
        """With what happens before the first excursion. Some paths may meet the event first."""
        count = sizes_of(model).excursions // 8
        aim = _FALL_SHARE * self.counting.way_home * self._rel_error
        times, hits, _ = self.paths.until_home(model, home, None, count, "the start")
        if hits.all() and not times.any():
            raise UnsettledError("the start is in the event already")
        late = 1 - hits.mean()
        if hits.any():  # the share that is left, or else the time, must be known well enough
            paths = (1 - late) / late if late > _RARE_FALL else 0.5
            paths *= aim**-2 if model.budget.cheap_paths else (2 * aim) ** -2
            count = int(np.clip(paths, count, 2**21))
            times, hits, _ = self.paths.until_home(model, home, None, count, "the start")
        if late > _RARE_FALL:
            late = 1 - float(hits.mean())
            error = math.sqrt((1 - late) / (late * count))
        else:
            self._falls.put(model.towards(home, sizes_of(model).longest))
            self._falls.sharpen(aim)
            late, error = self._falls.value, self._falls.rel_error
        lead_error = float(times.std() / max(times.mean(), 1e-300) / math.sqrt(count))
        cycles = replace(cycles, lead=float(times.mean()), lead_error=lead_error, late=late)
        whole = math.hypot(cycles.rel_error, error)
        return replace(cycles, rel_error=whole, count_error=cycles.rel_error)


def _by_the_master_equation(model: Model, workers: Workers) -> float:
    """The mean time; 0 unless the states can be listed."""
    if Can.TILT_RATES in model.can:
        from tailsplit._committors.jumps import moves
        from tailsplit._committors.jumps.listed import listing  # imports SciPy

        with suppress(UnsuitableError), np.errstate(all="ignore"):
            return listing.mean_wait(moves.Moves(model.equations), workers.control.check)
    return 0.0


def _may_have_wells(model: Model) -> bool:
    return model.replays and not model.goal.as_of_format_2


def _refuse_time(model: Model) -> None:
    if model.reads_time:
        raise InputError("a mean time needs a model and an event that do not depend on the time t")
