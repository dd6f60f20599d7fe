"""The family of guides: pilots measure each, and a witness tells whether to trust it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from tailsplit._base.errors import InputError, UnsuitableError
from tailsplit._base.wording import percent
from tailsplit._choice.budget import HARDLY_RARE, ROUGH, SMALL_PILOT_RUNS, STEP_OVERHEAD
from tailsplit._choice.candidates.guide_trials import (
    UNEVEN_SPREAD,
    UNLIKE,
    GuideTrial,
    for_the_job,
    loses_a_side,
    piloted,
)
from tailsplit._choice.pilots import Trial, lengths_of, states_of
from tailsplit._choice.search import Bid, Choice, Family, Search
from tailsplit._choice.witness import weights
from tailsplit._choice.witness.splitting import WitnessPaths, witness_trials
from tailsplit._committor import composer
from tailsplit._committor.guides.atlas import CHAOS, Atlas, chart
from tailsplit._committor.parts import with_deadline
from tailsplit._committor.reduction import Reducer, Reduction
from tailsplit._committor.routes import is_gaussian, is_normal
from tailsplit._kernel.contract import Lineage
from tailsplit._kernel.guide import Guide
from tailsplit._model.chain import Chain
from tailsplit._plan.findings import Finding
from tailsplit._plan.plan import Tried
from tailsplit._samplers.guided.sampler import Guided

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
GOOD_SPREAD = 100
_ROUGH_RUNS = 3  # of a witness that only has to show where rare paths go
_BY_HALF = 0.5  # the margin for a guide that may overlook a route
_STEADY_SPREAD = 10  # a guide this good does not take its own paths for lost
_HORIZON_QUANTILE, _TAUGHT, _CLOUD = 0.75, 8, 1300
_POOR_SPREAD, _FEW_STEPS, _VERY_FEW_STEPS = 1000, 600, 150
_STEEP, _SHEER = 1.5, 3.0  # deviations in a step
_VERY_MANY_STEPS = 20_000  # in a path
_LONGEST_OVER_MEAN = 2  # of the lengths of paths in the event, but for a tenth
_NEARLY = 0.2  # of p overlooked: with less, another guide may yet do at this step
_GUIDED_STEP = 2  # its time, in those of a plain one


class Guides(Family[Guide]):
    name = "guides"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._forced, chain = search.settings.sampler == "guided", search.model.formulas
        assert chain is not None
        if search.score is not None or not search.settings.may_guide:
            raise UnsuitableError("the options ask for splitting, or the question needs no guide")
        self._rough, self.chain, self._trials = search.effort == ROUGH, chain, list[GuideTrial]()
        clock = chain.goal.clock
        few = self._rough or (clock.end is not None and clock.steps > _VERY_MANY_STEPS)
        self.pilots = search.pilots(_ROUGH_RUNS if few else SMALL_PILOT_RUNS, "witness")
        self.timed = search.attempt("a deadline", with_deadline, chain) or chain
        self.endless = self.timed.goal.clock.end is None
        self._samplers: dict[GuideTrial, Guided] = {}
        self._own: GuideTrial | None = None
        timed = self.timed
        self.exact = not timed.stops and is_gaussian(timed) and is_normal(timed.dynamics.law)
        if self.exact:
            self._own = search.attempt("gaussian guide", self._gaussian)
            self.exact = self._own is not None  # else the others must not stand aside for it
        elif chain.goal.continuous:
            self._own = search.attempt("the SDE's committor", self._of_the_sde)
        self.own = self._own.sampler.guide if self._own else None
        good = self._own if self._own and self._own.spread < GOOD_SPREAD else None
        if not self._forced and -(good or self.witness[0]).log_probability < HARDLY_RARE:
            raise UnsuitableError("the event is hardly rare")
        if not self._rough and not self.exact:
            search.cool([_LONGEST_OVER_MEAN * good.work] if good else lengths_of(self.rare))
        # A committor that can miss no route needs one witness, and any other needs both.
        self.witness_paths = WitnessPaths(self.pilots)
        if search.cooled is not None:
            self.witness_paths.add_cooled(search.cooled)
        self._spared = good is not None and (self._rough or self.exact or bool(search.cooled))

    @cached_property
    def witness(self) -> list[Trial]:
        return witness_trials(self.pilots, self.search.survey)

    @property
    def rare(self) -> list[Lineage]:
        return self.witness[0].rare

    def _gaussian(self) -> GuideTrial:
        return piloted(self.pilots, composer.gaussian(self.timed), self._rough, persist=True)

    def _of_the_sde(self) -> GuideTrial:
        """If its runs are uneven, or far from its own forecast, the step is too long."""
        lineages = self.search.survey.lineages
        typical = states_of(self.chain, self.pilots, lineages, lineages)[0]
        guide = composer.exact(self.timed, cloud := _cloud([typical]), self.search.check)
        self._own = trial = piloted(self.pilots, guide, self._rough, persist=False)
        gap = abs(trial.log_probability - trial.log_forecast)
        sheer = guide.steepest > _SHEER and trial.spread > _STEADY_SPREAD
        if sheer or trial.spread > UNEVEN_SPREAD or (gap > UNLIKE and not self.endless):
            self.ask_for_shorter_steps()
        testable = self.search.on_trial and not self.endless and trial.work < _VERY_MANY_STEPS
        if testable and loses_a_side(self.timed, cloud, self.pilots, trial):
            self.search.prefer_a_finer_step("one of its sides is far rarer than in the SDE", 1)
        return trial

    def ask_for_shorter_steps(self) -> None:
        """Where the SDE's committor fails, and they can be the cure."""
        assert self._own is not None
        if self._own.work < _FEW_STEPS or self._own.sampler.guide.steepest > _STEEP:
            halvings = 1 if self._own.spread < _POOR_SPREAD else 2
            self.search.prefer_a_finer_step("its paths are unlike those of the SDE", halvings)

    @cached_property
    def bounded(self) -> Chain:
        """The chain with an end: its own, a deadline, or else the length of most rare paths."""
        if not self.endless:
            return self.timed
        lengths, goal = [each.steps[-1] for each in self.rare], self.timed.goal
        steps = max(2, int(np.quantile(lengths, _HORIZON_QUANTILE)))
        ended = replace(goal.clock, steps=steps, end=goal.clock.time(steps))
        return replace(self.timed, goal=replace(goal, clock=ended))

    @cached_property
    def atlases(self) -> list[Atlas]:
        count = len(self.search.cooled.ends) if self.search.cooled else 0
        return self.search.attempt("routes for a guide", self.charted, np.arange(count)) or []

    def charted(self, taught: np.ndarray) -> list[Atlas]:
        """The search for routes also starts from some of these cooled paths."""
        search, cooled, seeds = self.search, self.search.cooled, []
        for path in taught[:: math.ceil(len(taught) / _TAUGHT) or 1]:
            assert cooled is not None
            noise = np.repeat(cooled.noise[path, : cooled.ends[path]], cooled.every, axis=0)
            seeds.append((cooled.start[path], noise / math.sqrt(cooled.every)))
        return chart(self.bounded, search.survey.lineages, self.rare, seeds, search.check)

    @cached_property
    def states(self) -> tuple[np.ndarray, list[np.ndarray], int]:
        """Ordinary paths, and each witness's, as [path, time, variable]; the steps between."""
        typical, cooled = self.search.survey.lineages, self.search.cooled
        usual, rare, every = states_of(self.chain, self.pilots, typical, self.rare)
        if cooled is None:
            return usual, [rare], every
        times = np.arange(0, (cooled.states.shape[1] - 1) * cooled.every + 1, every) / cooled.every
        return usual, [rare, cooled.states[:, times.round().astype(int)]], every

    @cached_property
    def flat_states(self) -> tuple[np.ndarray, np.ndarray]:
        """Ordinary and rare, as [sample, variable]."""
        typical, rare, _ = self.states
        return typical.reshape(-1, typical.shape[2]), rare[-1].reshape(-1, typical.shape[2])

    @cached_property
    def cloud(self) -> np.ndarray:
        return _cloud([self.states[0], *self.states[1]])

    @cached_property
    def reducer(self) -> Reducer:
        return Reducer(self.timed, *self.flat_states)

    @cached_property
    def view(self) -> Reduction:
        """The chain in as few variables as lose nothing."""
        whole = Reduction.none(self.timed)
        if len(self.timed.relevant) == 1:
            return whole
        return self.search.attempt("fewer variables", lambda: self.reducer.exact()) or whole

    @property
    def met_chaos(self) -> bool:
        return any(each.note == CHAOS for each in self.search.tried)

    def trusts(self, trial: GuideTrial) -> bool:
        estimate = trial.log_probability, trial.rel_error
        disputed = trial.underrates or any(w.is_above(*estimate) for w in self.search.witnesses)
        return math.isfinite(trial.spread) and not trial.finding.objects and not disputed

    @property
    def best(self) -> GuideTrial | None:
        def rank(each: GuideTrial) -> tuple[bool, float]:
            margin = 1 if each.sampler.committor == "grid" else _BY_HALF
            step = self.search.model.instructions + STEP_OVERHEAD + each.sampler.guide.instructions
            return not self.trusts(each), each.cost * step / margin

        return min(self._trials, key=rank, default=None)

    def latest(self, name: str) -> GuideTrial | None:
        return next((t for t in reversed(self._trials) if t.sampler.committor == name), None)

    def within(self, spread: float) -> bool:
        """Whether a guide that is trusted has a smaller spread than this."""
        return (best := self.best) is not None and self.trusts(best) and best.spread < spread

    def enter(self, offer: Guide) -> None:
        """A path that a wild guide drives out of the model's domain counts against the guide."""
        name = f"{offer.name} guide"
        if (trial := self.search.attempt(name, self._measured, offer)) is not None:
            self._trials.append(trial)
            note = "" if self.trusts(trial) else "it misses paths that others found"
            note = "its own figure is far below its pilots" if trial.underrates else note
            note += f", which may add {percent(trial.overlooked)}" if trial.finding.objects else ""
            note = note if math.isfinite(trial.spread) else "its pilots did not reach the event"
            numbers = trial.log_probability, trial.rel_error, trial.cost
            self.search.tried.append(Tried(name, note, *numbers))

    def _measured(self, guide: Guide) -> GuideTrial:
        trial = self._own if guide is self.own else None
        if trial is None or trial.spread > UNEVEN_SPREAD:
            trial = piloted(self.pilots, guide, self._rough, not self.within(UNEVEN_SPREAD))
        if not math.isfinite(trial.spread):
            return trial
        if not (guide is self.own and self._spared):
            self.witness_paths.add_split(self.witness)
        sampler, log_p = trial.sampler, trial.log_probability
        overlooked = self.witness_paths.overlooked(sampler.stepper.log_u, log_p)
        if (cooled := self.search.cooled) is None:
            return replace(trial, overlooked=overlooked)
        unseen = weights.unseen(sampler, log_p, cooled)
        missed = weights.missed(unseen, log_p, cooled)
        return replace(trial, overlooked=max(overlooked, missed), unseen=unseen)

    def review(self, final: bool = True) -> None:
        near = any(t.spread < _POOR_SPREAD and t.overlooked < _NEARLY for t in self._trials)
        if final or not near:
            self.suspect_the_step(_FEW_STEPS if final else _VERY_FEW_STEPS)

    def suspect_the_step(self, few: int = _VERY_FEW_STEPS) -> None:
        """Where few steps make a path, a finer one is a likelier cure than another committor."""
        failed, cooled = self._trials and not self.within(_POOR_SPREAD), self.search.cooled
        if failed and cooled is not None and 0 < cooled.ends.max() < few:
            self.search.prefer_a_finer_step("no guide steers steps so long", 2)

    def bid(self) -> Bid | None:
        best = self.best
        if self._forced:
            if best is None:
                reasons = self.search.failures("guide")
                raise InputError(f"no guide was found for this problem ({reasons}): use splitting")
            return Bid(best.cost, self._choice(best, "it is the best guide, as asked for"), True)
        if best is None or not self.trusts(best):
            return None
        # No score takes splitting below a spread of −ln p, or below as many paths for each replica.
        if best.spread < best.log_probability**2 or best.sampler.guide.of_the_sde:
            why = "it is the cheapest guide that is trusted, and no score could beat it"
            return Bid(best.cost, self._choice(best, why), True)
        return Bid(_GUIDED_STEP * best.cost, self._choice(best, "it costs least"))

    def _choice(self, trial: GuideTrial, why: str) -> Choice:
        if trial not in self._samplers:
            self._samplers[trial] = for_the_job(trial, self.pilots, self.search.effort)
        sampler, given = self._samplers[trial], self.search.settings.replicas
        sampler = Guided(sampler.model, sampler.guide, given or sampler.replicas, sampler.growth)
        finding = trial.finding
        if not self.trusts(trial) and not finding.objects and math.isfinite(trial.spread):
            finding = Finding("routes", "failed", "the guide's pilots disagree with others")
        return Choice(sampler, why, findings=(finding,), lasting=sampler.guide.of_the_sde)

    def objections(self) -> tuple[Finding, ...]:
        """Paths that a steady guide overlooks, and that no pilot of any kind has made up for."""
        steady = [each for each in self._trials if each.spread < _STEADY_SPREAD]
        if not steady or any(map(self.trusts, self._trials)):
            return ()
        best = min(steady, key=lambda each: each.overlooked)
        found = any(w.is_above(best.log_probability, best.rel_error) for w in self.search.witnesses)
        return () if found or not best.finding.objects else (best.finding,)


def _cloud(kinds: list[np.ndarray]) -> np.ndarray:
    """States [sample, variable], equally many from each kind of paths."""
    rng = np.random.default_rng(0)
    flat = [paths[np.isfinite(paths).all(axis=2)] for paths in kinds]
    return np.vstack([each[rng.permutation(len(each))[:_CLOUD]] for each in flat])
