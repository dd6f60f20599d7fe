"""What the search for a sampler knows and has spent, and what it comes to."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from tailsplit._base import switches
from tailsplit._base.errors import (
    InputError,
    MachineError,
    RunError,
    StoppedError,
    StorageError,
    UnsuitableError,
)
from tailsplit._base.policy import SET_UP
from tailsplit._committors.parts import with_deadline
from tailsplit._dynamics.chain import Chain
from tailsplit._engines.committor import Quality
from tailsplit._engines.score import Score
from tailsplit._models.model import Model
from tailsplit._problem.settings import Settings
from tailsplit._results.findings import Finding, Witness
from tailsplit._results.plan import Learned, Tried
from tailsplit._samplers.sampler import Sampler
from tailsplit._tuning.effort import compiled_for, learns
from tailsplit._tuning.local_check import CoarseStepError
from tailsplit._tuning.pilots import Pilots
from tailsplit._tuning.survey import Survey, survey
from tailsplit._workers.threads import Workers

T = TypeVar("T")
_RAREST_FOR_PLAIN_PATHS = math.log(1e-6)  # below this, they would take hours


@dataclass(frozen=True)
class Choice:
    sampler: Sampler
    why: str = ""
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    runs: int | None = None  # to make instead, where the default error would take too long
    steps: int = 0  # spent on pilots
    witnesses: tuple[Witness, ...] = ()
    tried: tuple[Tried, ...] = ()
    coarsest: float | None = None  # as the search was told
    quality: Quality = Quality.LOCAL  # of what leads its paths to the event
    unaided: bool = False  # whether it knows only the event's quantity, and so is its own witness
    learned: Learned | None = None
    survey: Survey | None = None  # the ordinary paths that go with it

    @property
    def any_step(self) -> bool:
        """Whether its committor is the SDE's own, and so right for finer steps too."""
        return self.sampler.committor is not None and self.sampler.committor.any_step

    def refined(self, model: Model, replicas: int | None = None) -> Choice | None:
        """For a finer step of the same SDE. Witnesses that spoke of another chain stay behind."""
        sampler = self.sampler.refined(model, replicas or self.sampler.replicas)
        same = model.goal.clock.step == self.sampler.model.goal.clock.step
        witnesses = self.witnesses if same else ()
        return None if sampler is None else replace(self, sampler=sampler, witnesses=witnesses)


class Offer(NamedTuple):
    cost: float  # the steps that an error of 100% would take; infinite if it is not trusted
    choice: Choice
    unbeatable: bool = False  # so that no other sampler need be tried


class Tuner(ABC):
    """Sets up one sampler. Making one runs its pilots, or raises UnsuitableError to say why not."""

    name: str

    @abstractmethod
    def offer(self) -> Offer | None:
        """Its best, in the light of all pilots so far."""

    def objections(self) -> tuple[Finding, ...]:
        """What it saw that speaks against the winner, whichever sampler that is."""
        return ()


class Spender(Protocol):
    @property
    def steps(self) -> int: ...


class Search:
    def __init__(
        self,
        model: Model,
        score: Score | None,
        settings: Settings,
        effort: float,
        survey: Survey | None,
        workers: Workers,
        coarsest: float | None = None,
        on_trial: bool = False,
    ) -> None:
        """`score` is the user's own. `coarsest` is the longest step known to follow the model.

        If the step is `on_trial`, the search raises CoarseStepError to ask for a finer one.
        """
        self.coarsest, self.on_trial = coarsest, on_trial
        self.model, self.score, self.settings, self.effort = model, score, settings, effort
        self._survey, self.workers, self.check = survey, workers, workers.control.check
        self.rough, self.forced = effort == SET_UP.rough_effort, settings.sampler == "guided"
        self.learns = learns(model, score, settings)
        self._compiled = not self.learns  # else compiling waits until splitting needs it
        self.estimates: list[Witness] = []  # of every pilot and witness
        self.tried: list[Tried] = []
        self.spenders: list[Spender] = []

    @property
    def steps(self) -> int:
        return sum(each.steps for each in self.spenders)

    @property
    def survey(self) -> Survey:
        """Unless it was given, it is only made if it is needed."""
        if self._survey is None:
            self._survey = survey(self.model, self.workers)
            self.spenders.append(self._survey)
        return self._survey

    @cached_property
    def chain(self) -> Chain:
        """The model's formulas, with any deadline as their end."""
        formulas = self.model.formulas
        return self.attempt("a deadline", with_deadline, formulas) or formulas

    @cached_property
    def compiles(self) -> bool:
        """Whether splitting would run it as compiled code."""
        return compiled_for(self.model, self.score, self.effort).threads

    def compile(self) -> Model:
        """The model as splitting will run it."""
        if not self._compiled:
            self._compiled, watcher = True, self.workers.control.watcher
            self.model = compiled_for(self.model, self.score, self.effort, watcher)
        return self.model

    def pilots(self, runs: int, purpose: str) -> Pilots:
        new = Pilots(self.model, self.workers, runs, purpose, self.estimates, self.effort)
        self.spenders.append(new)
        return new

    @property
    def log_probability(self) -> float:
        """By the estimate so far that is most surely high."""
        best = max(self.estimates, key=lambda each: each.lowest, default=None)
        return best.log_probability if best else -math.inf

    def plain_steps(self) -> float:
        """Those that plain paths would take for an error of 100%."""
        if self.log_probability <= _RAREST_FOR_PLAIN_PATHS:
            return math.inf
        return math.expm1(-self.log_probability) * self.survey.length

    def disputes(self, log_probability: float, rel_error: float) -> bool:
        """Whether another estimate is clearly higher, so that this one may miss a route."""
        return any(each.is_above(log_probability, rel_error) for each in self.estimates)

    def attempt(self, name: str, build: Callable[..., T], *args: object) -> T | None:
        """A committor may fail in any way, since an estimate is right with any other."""
        try:
            with np.errstate(all="ignore"):
                return build(*args)
        except (StoppedError, MachineError, StorageError, CoarseStepError):
            raise
        except (UnsuitableError, InputError, RunError) as error:
            self.tried.append(Tried(name, str(error)))
        except Exception as error:
            if switches.is_strict():
                raise
            self.tried.append(Tried(name, f"{type(error).__name__}: {error}"))
        return None

    def finishes(self, name: str, work: Callable[[], object], enough: bool) -> bool:
        """If what was found before is `enough`, the work gets only a share of any limit."""
        with self.workers.control.part_of_the_time(SET_UP.spare_share if enough else None):
            work()
            return True
        self.check()
        self.tried.append(Tried(name, "a limit cut the work short"))
        return False

    @property
    def failures(self) -> str:
        """Why each candidate that came to nothing did so."""
        failed = {each.name: each.note for each in self.tried if each.cost is None}
        return "; ".join(f"{name}: {note}" for name, note in failed.items())

    def prefer_a_finer_step(self, why: str, halvings: int) -> None:
        """Give up on a step that is on trial."""
        if self.on_trial:
            raise CoarseStepError(why, halvings)
