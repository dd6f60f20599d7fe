"""The family of guides: pilots measure each, and a witness tells whether to trust it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tailsplit._base.errors import InputError, UnsuitableError
from tailsplit._base.wording import percent, scientific
from tailsplit._choice.budget import HARDLY_RARE, ROUGH, SMALL_PILOT_RUNS, STEP_OVERHEAD
from tailsplit._choice.pilots import states_of
from tailsplit._choice.search import Bid, Choice, Family, Search
from tailsplit._choice.witness import weights
from tailsplit._choice.witness.splitting import WitnessPaths, witness_trials
from tailsplit._committor.guides.atlas import CHAOS, Atlas, chart
from tailsplit._committor.guides.start_shifts import fitted_shifts
from tailsplit._committor.parts import with_deadline
from tailsplit._committor.reduction import Reducer, Reduction
from tailsplit._committor.routes import is_linear, is_normal
from tailsplit._kernel.guide import Guide
from tailsplit._model.chain import Chain
from tailsplit._plan.findings import Finding
from tailsplit._plan.plan import Tried
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._statistics.means import summarise

# A spread is replicas × the variance of one run / p², which pilots tell to about 25%. The numbers
# here are judgements, which `make calibrate` holds to its checks. None can bias an estimate.
_REPLICAS, _RUNS = 128, 32
_ROUGH_RUNS = 3  # of a witness that only has to show where rare paths go
_UNEVEN, _MORE_REPLICAS = 0.5, 8  # a run's variance above which a pilot is made again, larger
_BY_HALF = 0.5  # the margin for a guide that may overlook a route
_STEADY_SPREAD = 10  # a guide this good does not take its own paths for lost
_OVERLOOKED = 0.01  # of p: more than this, and a guide is not trusted
_HORIZON_QUANTILE, _TAUGHT = 0.75, 8
_RUN_VARIANCE, _MOST_REPLICAS = 0.05, 16_384  # of a guided run over p²
_LONG_PATH = 50_000  # steps; the first 100 runs of such paths should be no larger than they must
_POOR_SPREAD, _FEW_STEPS, _VERY_FEW_STEPS = 1000, 600, 150
_NEARLY = 0.2  # of p overlooked: with less, another guide may yet do at this step
_GUIDED_STEP = 2  # its time, in those of a plain one


@dataclass(frozen=True, eq=False)
class GuideTrial:
    sampler: Guided
    spread: float  # infinite if its pilots came to nothing
    work: float  # steps per replica
    log_probability: float
    rel_error: float
    overlooked: float  # the probability of the witness's paths that it takes for lost, over p
    unseen: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # of the cooled paths

    @property
    def cost(self) -> float:
        return self.spread * self.work

    @property
    def finding(self) -> Finding:
        if self.overlooked <= _OVERLOOKED:
            return Finding("routes", "passed", "the guide follows the witness's paths to the event")
        ours, more = (
            scientific(self.log_probability + math.log(x), 3) for x in (1, self.overlooked)
        )
        text = (
            f"steered runs gave {ours}, but a cross-check found other paths to the event, which "
            f"may add {more}"
        )
        return Finding("routes", "failed", text)


class Guides(Family[Guide]):
    name = "guides"

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._forced, chain = search.settings.sampler == "guided", search.model.formulas
        if chain is None and self._forced:
            raise InputError(
                "the sampler guided steers the noise of an SDE, so it needs equations, or drift "
                "and diffusion functions that can be traced. This model runs as Python: use "
                "splitting"
            )
        if chain is None:
            raise UnsuitableError("the model runs as Python")
        if search.score is not None or not search.settings.may_guide:
            raise UnsuitableError("the options ask for splitting, or the question needs no guide")
        rough = search.effort == ROUGH
        self.pilots = search.pilots(_ROUGH_RUNS if rough else SMALL_PILOT_RUNS, "witness")
        self.witness = witness_trials(self.pilots, search.survey)
        if not self._forced and -self.witness[0].log_probability < HARDLY_RARE:
            raise UnsuitableError("the event is hardly rare")
        self.chain, self.rare, self._trials = chain, self.witness[0].rare, list[GuideTrial]()
        self.witness_paths = WitnessPaths(self.pilots, self.witness)
        self.timed = search.attempt("a deadline", with_deadline, chain) or chain
        self.endless = self.timed.goal.clock.end is None
        if not rough and not self.exact and (cooled := search.cool(self.rare)):
            self.witness_paths.add_cooled(cooled)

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
    def exact(self) -> bool:
        chain = self.bounded
        return chain.goal.kind != "reach" and is_linear(chain) and is_normal(chain.dynamics.law)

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
    def reducer(self) -> Reducer:
        typical, rare, _ = self.states
        flat = (each.reshape(-1, each.shape[2]) for each in (typical, rare[-1]))
        return Reducer(self.timed, *flat)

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
        disputed = any(each.is_above(*estimate) for each in self.search.witnesses)
        return math.isfinite(trial.spread) and not trial.finding.objects and not disputed

    @property
    def best(self) -> GuideTrial | None:
        def rank(each: GuideTrial) -> tuple[bool, float]:
            margin = 1 if each.sampler.committor == "grid" else _BY_HALF
            step = self.search.model.instructions + STEP_OVERHEAD + each.sampler.guide.instructions
            return not self.trusts(each), each.cost * step / margin

        return min(self._trials, key=rank, default=None)

    def within(self, spread: float) -> bool:
        """Whether a guide that is trusted has a smaller spread than this."""
        return (best := self.best) is not None and self.trusts(best) and best.spread < spread

    def enter(self, offer: Guide) -> None:
        """A path that a wild guide drives out of the model's domain counts against the guide."""
        name = f"{offer.name} guide"
        if (trial := self.search.attempt(name, self._measured, offer)) is not None:
            self._trials.append(trial)
            note = "" if self.trusts(trial) else "it misses paths that others found"
            note += f", which may add {percent(trial.overlooked)}" if trial.finding.objects else ""
            note = note if math.isfinite(trial.spread) else "its pilots did not reach the event"
            numbers = trial.log_probability, trial.rel_error, trial.cost
            self.search.tried.append(Tried(name, note, *numbers))

    def _measured(self, guide: Guide) -> GuideTrial:
        model = self.search.model
        sampler = Guided(model, guide, _REPLICAS)
        stepper = sampler.stepper
        if guide.shifts is None:
            shifts = fitted_shifts(self.chain, lambda states: stepper.log_u(states, 0))
            sampler = Guided(model, replace(guide, shifts=shifts), _REPLICAS) if shifts else sampler
        runs = _RUNS // 3 if self.search.effort == ROUGH else _RUNS
        found = self.pilots.run(sampler, runs)
        summary = summarise(found.log_estimate)
        if _UNEVEN < (summary.rel_variance or 0) and not self.within(_UNEVEN * _REPLICAS):
            sampler = Guided(model, sampler.guide, _MORE_REPLICAS * _REPLICAS)
            found = self.pilots.run(sampler, runs // 2)
            summary = summarise(found.log_estimate)
        work = max(float(found.steps.mean()) / sampler.replicas, 1.0)
        if summary.rel_variance is None or summary.rel_error is None:
            return GuideTrial(sampler, math.inf, work, -math.inf, math.inf, 0)
        # The variance of the logarithm is steadier, and tells that of a log-normal law.
        scatter = found.log_estimate[np.isfinite(found.log_estimate)].var()
        spread = sampler.replicas * max(summary.rel_variance, math.expm1(min(scatter, 20)))
        overlooked = self.witness_paths.overlooked(stepper.log_u, summary.log_mean)
        trial = GuideTrial(sampler, spread, work, summary.log_mean, summary.rel_error, overlooked)
        if (cooled := self.search.cooled) is None:
            return trial
        unseen = weights.unseen(sampler, summary.log_mean, cooled)
        missed = weights.missed(unseen, summary.log_mean, cooled)
        return replace(trial, overlooked=max(overlooked, missed), unseen=unseen)

    def review(self, final: bool = True) -> None:
        """Where few steps make a path, a finer one is a likelier cure than another committor."""
        near = any(t.spread < _POOR_SPREAD and t.overlooked < _NEARLY for t in self._trials)
        if self._trials and not self.within(_POOR_SPREAD) and (final or not near):
            most = _FEW_STEPS if final else _VERY_FEW_STEPS
            self.search.prefer_a_finer_step("no guide steers steps so long", 2, most)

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
        if best.spread < best.log_probability**2:
            why = "it is the cheapest guide that is trusted, and no score could beat it"
            return Bid(best.cost, self._choice(best, why), True)
        return Bid(_GUIDED_STEP * best.cost, self._choice(best, "it costs least"))

    def _choice(self, trial: GuideTrial, why: str) -> Choice:
        replicas = _REPLICAS // (4 if trial.work > _LONG_PATH else 1)
        while replicas < min(trial.spread / _RUN_VARIANCE, _MOST_REPLICAS):
            replicas *= 2
        replicas = self.search.settings.replicas or replicas
        sampler = Guided(self.search.model, trial.sampler.guide, replicas)
        return Choice(sampler, why, findings=(trial.finding,))

    def objections(self) -> tuple[Finding, ...]:
        """Paths that a steady guide overlooks, and that no pilot of any kind has made up for."""
        steady = [each for each in self._trials if each.spread < _STEADY_SPREAD]
        if not steady or any(map(self.trusts, self._trials)):
            return ()
        best = min(steady, key=lambda each: each.overlooked)
        found = any(w.is_above(best.log_probability, best.rel_error) for w in self.search.witnesses)
        return () if found or not best.finding.objects else (best.finding,)
