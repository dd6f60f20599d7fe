"""Choose the step for the SDE itself: halve it until what is left of its bias is small.

The runs made here are pilots. Their keys do not depend on the seed, and they enter no estimate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailsplit._base.errors import ModelError
from tailsplit._base.wording import percent, scientific
from tailsplit._choice.budget import BUDGETS, ROUGH
from tailsplit._choice.candidates import lineup
from tailsplit._choice.pilots import Pilots
from tailsplit._choice.search import Choice
from tailsplit._choice.stepping.resolution import jumps_over_drift
from tailsplit._choice.survey import survey
from tailsplit._committor.parts import with_deadline
from tailsplit._kernel.model import Model
from tailsplit._kernel.score import Score
from tailsplit._model import time_scales
from tailsplit._plan.findings import Finding
from tailsplit._plan.plan import StepTried
from tailsplit._problem.settings import Settings
from tailsplit._statistics.means import Summary, summarise
from tailsplit._statistics.step_bias import bias_left
from tailsplit._workers.threads import Workers

ModelAt = Callable[[float], tuple[Model, Score | None]]  # from a step, with any score given

# The numbers here are judgements, which `make calibrate` holds to its checks.
_BIAS_SHARE = 0.6  # of the error asked for, which leaves 0.8 of it to sampling
_LARGEST_BIAS = 0.1  # that may be left at an early end; a larger bound is itself in doubt
_NOISE_SHARE = 0.17  # of that error, at which a step's own estimate is precise enough in any case
_SHRINKING = {0.5: 2**0.5, 1: 2, 2: 2.5}  # of the bias at a halving, by order; 4 only in the limit
_SHARPER = 0.6  # of that share, where the bias shrinks so slowly that noise counts for more
_FIRST_PATHS, _FEWEST_RUNS, _MOST_GROWTH = 2048, 12, 2
_MOST_HALVINGS, _MOST_FAILURES, _MOST_ZEROS = 16, 12, 3
_FAR_TAIL_STEPS, _MOST_STEPS = 2**10, 2**22  # in a path
_WORSE, _POOR_SPREAD = 3, 40  # a guide that does this much worse at a finer step is built anew
_FAIR_SPREAD, _SET_UP_STEPS = 10, 2e8  # and so is one above this, if a job takes more steps
_COSTLIER = 4  # an old rung that needs so much more work than the last is left behind instead
_ALIKE = 0.4  # nats between two chains, within which the routes of one are those of the other
_FINE = 2**12  # times the first step, to time a deadline
_OVERHEAD = 20  # instructions that any step takes besides its formulas


class _Rung:
    """One step, and the runs made at it."""

    def __init__(self, pilots: Pilots, choice: Choice, built_at: float) -> None:
        self.pilots, self.choice, self.sampler, self.built_at = (
            pilots,
            choice,
            choice.sampler,
            built_at,
        )
        self.step, self.logs, self.steps_per_run = pilots.model.goal.clock.step, np.empty(0), 0.0
        self.add(max(_FEWEST_RUNS, _FIRST_PATHS // self.sampler.replicas))

    def add(self, runs: int) -> None:
        found = self.pilots.run(self.sampler, runs)
        logs = self.sampler.model.goal.asked.log_values(found.log_estimate, found.observed)
        self.logs, self.steps_per_run = np.append(self.logs, logs), found.steps.mean()
        self._found = found

    @cached_property
    def is_blind(self) -> bool:
        return jumps_over_drift(self.sampler, self._found)

    @property
    def summary(self) -> Summary:
        return summarise(self.logs)

    @property
    def tried(self) -> StepTried:
        summary, name = self.summary, f"{self.sampler.kind.name}, {self.sampler.committor}"
        return StepTried(self.step, summary.log_mean, summary.rel_error, name)

    @property
    def spread(self) -> float:
        variance = self.summary.rel_variance
        return math.inf if variance is None else self.sampler.replicas * variance


@dataclass(frozen=True)
class Settled:
    step: float
    bias: float  # a bound on what is left, over p; infinite if the steps did not converge
    finding: Finding
    tried: tuple[StepTried, ...]
    choice: Choice | None = None  # what served the last step, if a job may take it over
    built_at: float | None = None  # the step that its committor was built for


class Ladder:
    def __init__(
        self,
        model_at: ModelAt,
        model: Model,
        rel_error: float,
        effort: float,
        workers: Workers,
        purpose: str,
    ) -> None:
        self.model_at, self.rel_error, self.workers = model_at, rel_error, workers
        self.effort = effort
        self.purpose, self.rungs, self._pilots = purpose, list[_Rung](), list[Pilots]()
        self.step = first_step(model)
        chain = model.formulas and model.formulas.at(self.step)
        unbridged = 0.5 if model.goal.kind == "reach" else 1
        self._shrinking = _SHRINKING[unbridged if chain is None else time_scales.order(chain)]
        clock = model.goal.clock
        self._span = 0 if clock.end is None else clock.end - clock.start
        self._built: _Rung | None = None  # the last whose guide was made for its own step
        self._dropped: list[StepTried] = []  # steps that count for nothing
        self._blind = False  # whether the steps jump over a feature of the drift
        self._patience = BUDGETS[model.speed].patience
        if chain is not None:
            self._patience *= _OVERHEAD * 4 / (model.instructions + _OVERHEAD)

    @property
    def steps(self) -> int:
        return sum(pilots.steps for pilots in self._pilots)

    def bias(self, hopeful: bool = False) -> float:
        bias = bias_left([rung.summary for rung in self.rungs], self._shrinking, hopeful)
        return math.inf if self._blind else bias

    def settled(self, stopped: bool = False) -> Settled:
        """`stopped` says that a time limit ended the climb."""
        tried = (*self._dropped, *(rung.tried for rung in self.rungs))
        settled = Settled(self.step, self.bias(), self._finding(stopped), tried)
        if not self.rungs:
            return settled
        last = self.rungs[-1]
        if last.choice.refined(last.sampler.model) is None or self._anchor() is not None:
            return replace(settled, step=last.step)
        return replace(settled, step=last.step, choice=last.choice, built_at=last.built_at)

    def _finding(self, stopped: bool) -> Finding:
        name, bias = "convergence", self.bias()
        if bias < _LARGEST_BIAS or bias <= _BIAS_SHARE * self.rel_error:
            text = f"the last steps agree, and leave a bias of {percent(bias)} at most"
            return Finding(name, "passed", text)
        if stopped:
            text = "the time limit came before the steps were seen to converge"
            return Finding(name, "unfinished", text)
        if self._blind:
            text = f"steps of {self.step:.3g} still jump over a narrow feature of the drift"
            return Finding(name, "failed", text)
        seen = (f"{scientific(r.summary.log_mean, 3)} at {r.step:.3g}" for r in self.rungs[-4:])
        text = f"the answer does not converge as the step shrinks ({', '.join(seen)})"
        return Finding(name, "failed", text)

    def climb(self) -> None:
        """Whenever this is stopped, `settled` tells what is known."""
        failures, limit = 0, _BIAS_SHARE * self.rel_error
        while True:
            self.workers.control.watcher.stage(f"trying the step {self.step:.3g}")
            try:
                self.rungs.append(self._rung(self.step))
                self._look(limit)
                self._renew(limit)
                self._sharpen(limit)
            except ModelError as error:
                self._dropped += [rung.tried for rung in self.rungs if rung.step > self.step]
                self._dropped.append(StepTried(self.step, note=f"a path failed: {error}"))
                failures, self.rungs, self._built = failures + 1, [], None
                if failures > _MOST_FAILURES or self._is_finest():
                    raise ModelError(
                        f"the model fails at every step down to {self.step:.3g}. Either the SDE "
                        f"has no solution over this time, or a function needs a guard: {error}"
                    ) from None
            zeros = [not rung.summary.nonzero for rung in self.rungs[-_MOST_ZEROS:]]
            if self.rungs and (
                self.bias() <= limit
                or (sum(zeros) == _MOST_ZEROS and self._is_past_coarse())
                or len(self.rungs) > _MOST_HALVINGS
                or self._is_finest()
                or self._is_spent()
            ):
                return
            self.step /= 2

    def _look(self, limit: float) -> None:
        """Estimates that agree mean nothing until the last two steps both see the drift."""
        if self._blind or self.bias(hopeful=True) <= max(limit, _LARGEST_BIAS):
            self._blind = any(rung.is_blind for rung in self.rungs[:-3:-1])

    def _is_past_coarse(self) -> bool:
        """In a far tail, a few long steps would each need more noise than any sampler gives."""
        return not self._span or self._span / self.step >= _FAR_TAIL_STEPS

    def _is_finest(self) -> bool:
        return self._span / self.step >= _MOST_STEPS

    def _is_spent(self) -> bool:
        """A small error is worth more work, as the job itself will take more."""
        return self.steps > self._patience * max(1, (0.01 / self.rel_error) ** 2)

    def _rung(self, step: float) -> _Rung:
        model, score = self.model_at(step)
        pilots = Pilots(model, self.workers, 0, f"{self.purpose} {len(self._pilots)}")
        self._pilots.append(pilots)
        if (built := self._built) is not None and (choice := built.choice.refined(model)):
            rung = _Rung(pilots, choice, built.step)
            if rung.spread < max(_WORSE * built.spread, _POOR_SPREAD) < math.inf:
                return rung
        found = survey(model, self.workers)
        choice = lineup.choose(model, score, Settings(), self.effort, found, self.workers)
        pilots.steps += found.steps + choice.steps
        self._built = _Rung(pilots, choice, step)
        return self._built

    def _anchor(self) -> int | None:
        """The first rung whose chain is much like the last, if the guide is from before it."""
        last = self.rungs[-1].summary.log_mean
        unlike = [not abs(rung.summary.log_mean - last) < _ALIKE for rung in self.rungs]
        index = max((i + 1 for i, each in enumerate(unlike[:-1]) if each), default=0)
        return index if self.rungs[index].step < self.rungs[-1].built_at else None

    def _renew(self, limit: float) -> None:
        """Near the end, build the guide again if it may lack a route, or a better one may pay."""
        last = self.rungs[-1]
        if self.bias(hopeful=True) > limit or last.built_at == last.step or self.effort == ROUGH:
            return
        index = self._anchor()
        work = last.steps_per_run * (last.summary.rel_variance or 0) / self.rel_error**2
        if last.spread > _FAIR_SPREAD and work > _SET_UP_STEPS:
            finer = [i for i, rung in enumerate(self.rungs) if rung.step <= last.built_at / 2]
            index = max(index or 0, *finer[:1]) if finer else index
        if index is not None:
            self._built = None
            for place in range(index, len(self.rungs)):
                self.rungs[place] = self._rung(self.rungs[place].step)

    def _sharpen(self, limit: float) -> None:
        """Make the last estimates precise, for as long as this step may yet be fine enough."""
        while self.bias(hopeful=True) <= limit < self.bias() and not self._is_spent():
            wanted = _NOISE_SHARE * self.rel_error * (_SHARPER if self._shrinking < 2 else 1)
            slacks = 1, 1, 2 if self._shrinking < 2 else 3
            excess = {
                rung: ((rung.summary.rel_error or 0) / (wanted * slack)) ** 2
                for rung, slack in zip(self.rungs[::-1], slacks, strict=False)
            }
            rung = max(excess, key=excess.__getitem__)
            work = {each: excess[each] * len(each.logs) * each.steps_per_run for each in excess}
            if excess[rung] <= 1 or work[rung] > _COSTLIER * work[self.rungs[-1]] + _SET_UP_STEPS:
                return
            rung.add(math.ceil(len(rung.logs) * (min(1.1 * excess[rung], _MOST_GROWTH) - 1)))


def first_step(model: Model) -> float:
    clock, step = model.goal.clock, model.first_step()
    if clock.end is None and model.formulas is not None and model.formulas.before is not None:
        # Steps that halve could all overshoot a deadline alike, so they are made to divide it.
        chain = model.formulas.at(step / _FINE)
        longer = replace(chain.goal.clock, steps=_FINE * 2**10)
        end = with_deadline(replace(chain, goal=replace(chain.goal, clock=longer))).goal.clock.end
        if end is not None:
            span = (end - clock.start) * (1 + 1e-9)
            step = span / 2 ** math.ceil(math.log2(max(span / step, 1)))
    return step
