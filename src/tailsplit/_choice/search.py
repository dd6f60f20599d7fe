"""The search for a sampler: one loop that builds candidates, tries them and takes the cheapest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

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
from tailsplit._choice import local_check
from tailsplit._choice.pilots import Pilots, lengths_of
from tailsplit._choice.realise import compiled_for, learns
from tailsplit._choice.survey import Survey, survey
from tailsplit._choice.witness.cooling import Cooled, cooled
from tailsplit._committor.parts import with_deadline
from tailsplit._kernel.model import Model
from tailsplit._kernel.score import Score
from tailsplit._model.chain import Chain
from tailsplit._plan.findings import Finding, Witness
from tailsplit._plan.plan import Learned, Tried
from tailsplit._problem.settings import Settings
from tailsplit._samplers.sampler import Sampler
from tailsplit._workers.threads import Workers

# With no end time, cooling looks so many times as far as this share of the rare paths last.
_LONGER, _MOST_PATHS = 1.5, 0.9
# Beyond this push in deviations, a step does so much of the work that no committor can steer it.
_STEERABLE, _EASY_PUSH, _MANY_STEPS = 3.0, 2.2, 4096
T = TypeVar("T")
Offer = TypeVar("Offer")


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
    lasting: bool = False  # whether its committor is the SDE's own, and so right for finer steps
    learned: Learned | None = None
    survey: Survey | None = None  # the ordinary paths that go with it

    def refined(self, model: Model, replicas: int | None = None) -> Choice | None:
        """For a finer step of the same SDE. Witnesses spoke of another chain, and stay behind."""
        sampler = self.sampler.refined(model, replicas or self.sampler.replicas)
        return None if sampler is None else replace(self, sampler=sampler, witnesses=())


class Spender(Protocol):
    @property
    def steps(self) -> int: ...


class Bid(NamedTuple):
    cost: float  # one run's variance / p² × its steps; infinite if it is not trusted
    choice: Choice
    unbeatable: bool = False  # so that no later family need be tried


class Family(Generic[Offer]):
    """Candidates that are measured and compared in one way, such as the guides.

    Making one raises UnsuitableError if the family has nothing for this search.
    """

    name: str
    closed = ""  # why no further candidate of it is worth building

    def __init__(self, search: Search) -> None:
        self.search = search

    def enter(self, offer: Offer) -> None:
        """Try an offer in pilot runs, and keep it if it is the best so far."""

    def review(self) -> None:
        """After its last candidate. It may ask the search for a finer step."""

    def bid(self) -> Bid | None:
        """Its best, in the light of all pilots so far."""
        raise NotImplementedError

    def objections(self) -> tuple[Finding, ...]:
        """What it saw that speaks against the winner, of whichever family that is."""
        return ()


class Candidate(NamedTuple):
    """`offers` takes its family, and raises UnsuitableError to say why it has nothing.

    Each offer is tried before the next is asked for, so a finer one can depend on the outcome.
    """

    name: str
    offers: Callable[[Any], Iterator[Any]]


Lineup = Sequence[tuple[type[Family[Any]], Sequence[Candidate]]]
Check = Callable[["Search", Choice], Finding | None]  # of the winner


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
        self._compiled = not learns(model, score, settings)  # else it waits until it is needed
        self.families: dict[type, Any] = {}  # those that have had their turn
        self.witnesses: list[Witness] = []
        self.tried: list[Tried] = []
        self.cooled: Cooled | None = None
        self.no_cooling = ""  # why it could not run
        self.spenders: list[Spender] = []
        self._cooling_tried, self._cooling_steps = False, 0

    @property
    def steps(self) -> int:
        return sum(each.steps for each in self.spenders) + self._cooling_steps

    @property
    def survey(self) -> Survey:
        """Unless it was given, it is only made if it is needed."""
        if self._survey is None:
            self._survey = survey(self.model, self.workers)
            self.spenders.append(self._survey)
        return self._survey

    def compile(self) -> Model:
        """The model as splitting will run it."""
        if not self._compiled:
            self._compiled, watcher = True, self.workers.control.watcher
            self.model = compiled_for(self.model, self.score, self.effort, watcher)
        return self.model

    def pilots(self, runs: int, purpose: str) -> Pilots:
        self.spenders.append(new := Pilots(self.model, self.workers, runs, purpose, self.witnesses))
        return new

    def attempt(self, name: str, build: Callable[..., T], *args: object) -> T | None:
        """Building a committor may fail in any way, since an estimate is right with any other."""
        try:
            with np.errstate(all="ignore"):
                return build(*args)
        except (StoppedError, MachineError, StorageError, local_check.CoarseStepError):
            raise
        except (UnsuitableError, InputError, RunError) as error:
            self.tried.append(Tried(name, str(error)))
        except Exception as error:
            if switches.is_strict():
                raise
            self.tried.append(Tried(name, f"{type(error).__name__}: {error}"))
        return None

    def cool(self, lengths: Sequence[float]) -> Cooled | None:
        """The witness by cooling, made once. With no end, the `lengths` of rare paths bound it."""
        chain = self.model.formulas
        # Cooling scales normals, which tells nothing of those that time and choose a jump.
        if chain is not None and not self._cooling_tried and not chain.goal.jumps:
            self._cooling_tried = True
            clock = (self.attempt("a deadline", with_deadline, chain) or chain).goal.clock
            lengths = lengths or lengths_of(self.survey.lineages)
            usual = math.ceil(_LONGER * np.quantile(lengths, _MOST_PATHS)) + 1
            length = min(usual, clock.steps) if clock.end is None else clock.steps
            ran = self.attempt(
                "cooling", lambda: [cooled(chain, length, self.coarsest, self.workers)]
            )
            if ran is None:
                self.no_cooling = self.tried[-1].note
                return None
            if (found := ran[0]) is None:
                self.tried.append(Tried("cooling", "no heat takes paths to the event"))
            self._cooling_steps = found.steps if found else 0
            self.workers.control.meter.spend(self._cooling_steps)
            if found and any(
                w.is_above(found.log_probability, found.rel_error) for w in self.witnesses
            ):
                note = "splitting found far more, so it has lost the main route and is set aside"
                self.tried.append(Tried("cooling", note, found.log_probability, found.rel_error))
                return None
            self.cooled = found
            if found is not None and found.every == 1:
                self.witnesses.append(Witness("cooling", found.log_probability, found.rel_error))
                self._try_the_step(chain, found)
        return self.cooled

    def _try_the_step(self, chain: Chain, found: Cooled) -> None:
        """A step that is on trial deserves no guide if it fails on these paths."""
        motion, clock = self.model.motion(), chain.goal.clock
        if motion is not None and self.on_trial and found.ends.any():
            states = found.states[:, :, : len(chain.dynamics.variables)]
            with np.errstate(all="ignore"):
                steps = local_check.taken(states, found.noise, found.ends, motion.samples)
            if objection := local_check.objection(motion, clock, steps):
                raise local_check.CoarseStepError(objection)
            if motion.noises and (push := found.push(motion.noises)) > _STEERABLE:
                why = f"one step needs {push:.2g} deviations of noise"
                if found.ends.max() < _MANY_STEPS:
                    self.prefer_a_finer_step(why, math.ceil(2 * math.log2(push / _EASY_PUSH)))

    def prefer_a_finer_step(self, why: str, halvings: int) -> None:
        """Give up on a step that is on trial."""
        if self.on_trial:
            raise local_check.CoarseStepError(why, halvings)

    def failures(self, family: str) -> str:
        """Why candidates whose names end in this word came to nothing."""
        failed = {
            each.name.removesuffix(family).strip(): each.note
            for each in self.tried
            if each.cost is None and each.name.endswith(family)
        }
        return "; ".join(f"{name}: {note}" for name, note in failed.items())

    def run(self, lineup: Lineup, checks: Sequence[Check]) -> Choice:
        choice = self._winner(lineup)
        findings = (*choice.findings, *filter(None, (check(self, choice) for check in checks)))
        witnesses, tried = tuple(dict.fromkeys(self.witnesses)), tuple(dict.fromkeys(self.tried))
        choice = replace(choice, findings=findings, witnesses=witnesses, tried=tried)
        choice = replace(choice, survey=choice.survey or self.survey)
        return replace(choice, steps=self.steps, coarsest=self.coarsest)

    def _winner(self, lineup: Lineup) -> Choice:
        for kind, candidates in lineup:
            try:
                family = self.families[kind] = kind(self)
            except UnsuitableError as error:
                self.tried.append(Tried(kind.name, str(error)))
                continue
            self._hear(family, candidates)
            family.review()
            if (bid := family.bid()) is not None and bid.unbeatable:
                return bid.choice
        # Later pilots may dispute an earlier bid, so all bid again. A tie goes to the later.
        bids = [bid for family in reversed(self.families.values()) if (bid := family.bid())]
        choice = min(bids, key=lambda bid: bid.cost).choice
        objections = [each for family in self.families.values() for each in family.objections()]
        return replace(choice, findings=(*choice.findings, *objections))

    def _hear(self, family: Family[Any], candidates: Sequence[Candidate]) -> None:
        for name, build in candidates:
            if name in switches.left_out():
                continue
            if family.closed:
                self.tried.append(Tried(f"further {family.name}", family.closed))
                return
            offers = build(family)
            while (offer := self.attempt(name, next, offers, None)) is not None:
                family.enter(offer)
