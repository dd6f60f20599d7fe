"""The witnesses of one search: estimates and paths from methods that use no committor.

A committor can lead away from a route to the event, and its runs then look precise and are too low.
So splitting by the event's own quantity, and cooling, must find the event too, and their paths
test each committor. One that can miss no route needs one witness, and any other needs both. With
jumps, forcing takes the place of cooling.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from tailsplit._base.policy import SET_UP, VERDICT
from tailsplit._base.wording import scientific
from tailsplit._committors.grids.domain import MOST_VARIABLES
from tailsplit._engines.committor import Quality
from tailsplit._engines.contract import Lineage
from tailsplit._models.model import Can
from tailsplit._results.findings import WITNESS, Finding, Witness
from tailsplit._results.plan import Tried
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._tuning import local_check
from tailsplit._tuning.pilots import Pilots, Trial, lengths_of
from tailsplit._tuning.search import Choice, Search
from tailsplit._tuning.witnesses import chaos, weights
from tailsplit._tuning.witnesses.cooling import Cooled, cooled, without_cooling
from tailsplit._tuning.witnesses.forcing import Forcing, Route
from tailsplit._tuning.witnesses.splitting import WitnessPaths, witness_trials

_ROUGH_RUNS = 3  # of splitting that only has to show where rare paths go
VERY_MANY_STEPS = 20_000  # in a path, for which that must do
# With no end time, cooling looks so many times as far as this share of the rare paths last.
_LONGER, _MOST_PATHS = 1.5, 0.9
# Beyond this push in deviations, a step does so much of the work that no committor can guide it.
_STEERABLE, _EASY_PUSH, _MANY_STEPS = 3.0, 2.2, 4096


class Witnesses:
    """Each is heard when it is first needed."""

    def __init__(self, search: Search) -> None:
        self._search, self._split = search, list[Trial]()
        self._cooled: Cooled | None = None
        # Splitting seldom gets a large model to its event, and takes longer to fail at that.
        self.cool_first = Can.SWEEP in search.model.can
        self._may_cool = Can.COOL in search.model.can and (self.cool_first or not search.rough)
        self._no_cooling = self._no_forcing = ""  # why it could not run

    @cached_property
    def pilots(self) -> Pilots:
        clock = self._search.model.goal.clock
        few = self._search.rough or (clock.end is not None and clock.steps > VERY_MANY_STEPS)
        return self._search.pilots(_ROUGH_RUNS if few else SET_UP.few_runs, "witness")

    @cached_property
    def is_chaotic(self) -> bool:
        model = self._search.model
        return Can.COOL in model.can and chaos.is_chaotic(model.formulas)

    @property
    def _is_beyond_cooling(self) -> bool:
        """In a few variables it may still place a grid."""
        return self.is_chaotic and self._search.chain.dynamics.size > MOST_VARIABLES

    def split(self, pilots: Pilots | None = None) -> list[Trial]:
        """By splitting. The first is for the whole event. Other `pilots` make them anew."""
        if pilots is not None or not self._split:
            found = witness_trials(pilots or self.pilots, self._search.survey)
            self._split = self._split or found
            return found
        return self._split

    @property
    def first(self) -> Trial | Cooled:
        """The witness that is heard first."""
        return (self.cooled() if self.cool_first else None) or self.split()[0]

    @property
    def rare(self) -> list[Lineage]:
        """Splitting's paths in the event, or the nearest that it came."""
        return self.split()[0].rare

    @property
    def log_probability(self) -> float:
        """Roughly. Cooling at a longer step counts too."""
        cooled = self.cooled()
        return max(self._search.log_probability, cooled.log_probability if cooled else -math.inf)

    @cached_property
    def paths(self) -> WitnessPaths:
        return WitnessPaths(self.pilots)

    def cooled(self, length: float | None = None) -> Cooled | None:
        """By cooling. With no end time, rare paths last up to about `length` steps."""
        if self._may_cool and self._is_beyond_cooling:
            self._may_cool, self._no_cooling = False, "the model is chaotic"
        if self._may_cool:
            search = self._search
            steps = search.chain.goal.clock.steps
            if search.chain.goal.clock.end is None:
                length = length or float(np.quantile(lengths_of(self.rare), _MOST_PATHS))
                steps = min(math.ceil(_LONGER * length) + 1, steps)
            if not search.attempt("cooling", self._cool, steps):
                self._no_cooling = search.tried[-1].note
            self._may_cool = False  # if a limit cuts it short, it is still due
        return self._cooled

    def _cool(self, steps: int) -> bool:
        search = self._search
        if (found := cooled(search.model.formulas, steps, search.coarsest, search.workers)) is None:
            search.tried.append(Tried("cooling", "no heat takes paths to the event"))
            return True
        search.spenders.append(found)
        search.workers.control.meter.spend(found.steps)
        estimate = found.log_probability, found.rel_error
        if search.disputes(*estimate):
            note = "splitting found far more, so it has lost the main route and is set aside"
            search.tried.append(Tried("cooling", note, *estimate))
            return True
        if found.every == found.hold:
            search.estimates.append(Witness("cooling", *estimate))
        if found.every == 1:
            self._try_the_step(found)
        self._cooled = found
        self.paths.add_cooled(found)
        return True

    @cached_property
    def forced(self) -> list[Route]:
        """The routes that forcing finds, in a model with jumps."""
        search = self._search
        if Can.TILT_RATES not in search.model.can or search.rough:
            return []
        search.spenders.append(forcing := Forcing(search))
        if (routes := search.attempt("forcing", forcing.routes)) is None:
            self._no_forcing = search.tried[-1].note
        for name, *numbers in (each.estimate for each in routes or ()):
            search.tried.append(Tried(name, "one route alone", *numbers))
        return routes or []

    def _unforeseen(self, log_u: Callable[[np.ndarray], np.ndarray], log_p: float) -> float:
        """The probability of the forced routes that u misses, over p."""
        return sum(math.exp(min(x.beyond(log_u(x.starts)) - log_p, 50)) for x in self.forced)

    def _try_the_step(self, found: Cooled) -> None:
        """A step that is on trial deserves no committor if it fails on these paths."""
        search, chain = self._search, self._search.model.formulas
        if (motion := search.model.motion()) is None or not search.on_trial or not found.ends.any():
            return
        states = found.states[:, :, : chain.dynamics.size]
        steps = local_check.taken(states, found.noise, found.ends, motion.samples)
        if objection := local_check.objection(motion, chain.goal.clock, steps):
            raise local_check.CoarseStepError(objection)
        # A large model's guide costs less than its witness, so it is simply tried.
        push = found.push(motion.noises) if motion.noises and not self.cool_first else 0.0
        if push > _STEERABLE and found.ends.max() < _MANY_STEPS:
            halvings = math.ceil(2 * math.log2(push / _EASY_PUSH))
            search.prefer_a_finer_step(f"one step needs {push:.2g} deviations of noise", halvings)

    def overlooked(self, sampler: Guided, log_p: float, both: bool) -> float:
        """The probability that its committor overlooks, over p.

        Unless `both` are due, splitting is only heard where cooling has nothing to say.
        """
        found = self.cooled()
        both = both and (not self.cool_first or bool(self._split))
        if both or (found is None and not self._search.rough):
            self.paths.add_split(self.split())
        overlooked = self.paths.overlooked(sampler.kernel.log_u, log_p)
        if found is None:
            return max(overlooked, self._unforeseen(lambda x: sampler.kernel.log_u(x, 0), log_p))
        unseen = weights.unseen(sampler, log_p, found)
        return max(overlooked, weights.missed(unseen, log_p, found))

    def finding(self, choice: Choice, confirmed: bool) -> Finding:
        """`confirmed` says that pilots agree with the own figure of a complete committor."""
        search = self._search
        if why := self._why_none_is_due(choice):
            return Finding(WITNESS, "not made", why)
        if found := self.cooled():
            figure = scientific(found.log_probability, 1)
            return Finding(
                WITNESS, "passed", f"cooling found the event by itself, at about {figure}"
            )
        if (objection := self._on_forcing(choice)) is not None:
            return objection
        common = any(-each.log_probability < SET_UP.hardly_rare for each in search.estimates)
        if self._no_cooling and self.is_chaotic and not common:
            finding, steps = chaos.quenching(search.model.formulas)
            self.pilots.steps += steps
            if finding.objects or choice.unaided:
                return finding
        if self._no_cooling and choice.quality < Quality.COMPLETE and not common:
            return without_cooling(self._no_cooling)
        if choice.unaided or (self._split and self._split[0].reached):
            return Finding(WITNESS, "passed", "splitting by the event's own quantity found it")
        if confirmed and Can.COOL not in search.model.can:
            text = "the master equation takes in every route, and pilots agree with its own figure"
            return Finding(WITNESS, "passed", text)
        text = "no witness found the event, so nothing has checked the routes that the runs take"
        return Finding(WITNESS, "failed", text)

    def _on_forcing(self, choice: Choice) -> Finding | None:
        """Splitting only copies paths, and so cannot make what none of them does."""
        routes, log_p = self.forced, max((x.lowest for x in self._search.estimates), default=0)
        if self._no_forcing:
            text = f"the search for rare modes, by forcing, could not run ({self._no_forcing})"
            return Finding(WITNESS, "missing", text)
        for each in routes if choice.sampler.committor is None else ():
            matters = each.estimate.log_probability > log_p + math.log(VERDICT.overlooked)
            if matters and each.log_count < -VERDICT.unseen_weight:
                return Finding(
                    WITNESS, "failed", f"splitting misses a route, since {each.estimate}"
                )
        return None

    def _why_none_is_due(self, choice: Choice) -> str:
        if Can.FORMULAS not in self._search.model.can:
            return "no routes were looked for in a model run as Python"
        if self.cool_first:
            return ""
        if self._search.score is not None:
            return "no routes were looked for, since a score was given"
        if self._search.rough:
            return "the set-up was kept short, and spared the witness"
        if choice.quality is Quality.EXACT:
            return "the model is linear, so its committor is exact"
        if choice.quality is Quality.CERTIFIED:
            return "the master equation was solved on a list of all the states that matter"
        return ""
