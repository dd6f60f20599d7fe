"""The plan of one seed's runs. It is saved with them; running, resuming and merging read it."""

import math
from dataclasses import dataclass, field, replace

from tailsplit._results.findings import Finding, Witness
from tailsplit._samplers.kinds import KINDS, SPLITTING, Kind


@dataclass(frozen=True)
class Request:
    """The options as the user gave them. None left the choice to tailsplit."""

    score: str = "auto"
    barrier: str | None = None
    sampler: str | None = None
    replicas: int | None = None
    kill: int | None = None


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest point of one way to fail."""

    inputs: dict[str, float]
    shares: dict[str, float]  # of each input; they sum to 1
    distance: float  # from the origin, in standard normals: the reliability index
    probability_share: float  # roughly, of the samples in the event that lie towards it
    converged: bool  # if not, it is the centre of those samples


@dataclass(frozen=True)
class Learned:
    """What a simulator's calls have taught. It would cost them all again to build it anew."""

    model: str  # a surrogate, as text
    length: float  # of a path, on average
    doublings: tuple[int, ...]  # the steps at which a run's paths double
    design_points: tuple[DesignPoint, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class Method:
    """The recipe of a sampler. Pilots do not depend on the seed, so it can be built again."""

    effort: float  # how much the search may spend: about 1 / (the error asked for)²
    sampler: str = SPLITTING.name
    score: str = "auto"  # the name of its score or committor
    replicas: int = 0
    kill: int = 0
    guide_step: float | None = None  # a coarser step at which its committor is built
    coarsest: float | None = None  # the longest step that its witness may take
    learned: Learned | None = None
    digest: str = ""  # tells its committor from any other of the same name

    @property
    def kind(self) -> Kind:
        return KINDS[self.sampler]

    @property
    def title(self) -> str:
        return "plain Monte Carlo" if self.is_plain else f"{self.sampler}, {self.score}"

    @property
    def is_plain(self) -> bool:
        return self.score == "none"


@dataclass(frozen=True)
class StepTried:
    step: float
    log_value: float | None = None  # of its pilots
    rel_error: float | None = None
    note: str = ""
    scheme: str = ""


@dataclass(frozen=True)
class StepSearch:
    """How the step for the SDE itself was chosen; or for a chain, how its step was checked."""

    first: tuple[float, str] | None  # the step and scheme at which the question was first put
    aim: float = math.inf  # the error that it was made for
    finished: bool = True
    tried: tuple[StepTried, ...] = ()
    coarsest: float | None = None  # that passed the local check


@dataclass(frozen=True)
class Tried:
    """A candidate for the sampler: what its pilots gave, or in `note` why it had none."""

    name: str
    note: str = ""
    log_probability: float | None = None
    rel_error: float | None = None
    cost: float | None = None  # one run's variance / p² × its steps


@dataclass(frozen=True)
class Cycles:
    """What plain paths tell of the excursions of a mean time. All is 0 if waits are simulated."""

    length: float = 0.0  # of one, on average
    rel_error: float = 0.0  # that comes from all of this
    watched: float = 0.0  # the time over which they were counted
    lead: float = 0.0  # the mean time from the start until a path is home, or in the event
    lead_error: float | None = None  # relative; format 2 did not measure it
    late: float = 1.0  # the share of paths that come home before they meet the event
    held: float = 0.0  # the mean time in any trap that was found
    escapes: float = 0.0  # the share of the paths in it that go on to the event
    # Among several wells, `late` also counts the time in others for each unit of time at home.
    bypass: float = 0.0  # the rate at which paths leave home, and meet the event from another well
    count_error: float = 0.0  # the part of `rel_error` that the start has no share in, if known
    listed: float = 0.0  # the whole mean time by the master equation, if the states can be listed


@dataclass(frozen=True)
class Horizon:
    """Where paths end, if the question is whether the event ever holds."""

    end: float
    left: float  # a bound on what later passages add, over p


@dataclass(frozen=True)
class Spent:
    purpose: str
    steps: int
    seconds: float | None = None


@dataclass(frozen=True)
class Plan:
    request: Request
    method: Method
    step: float
    scheme: str
    ready: bool = False  # whether the set-up got as far as a sampler
    bias: float | None = 0.0  # a bound on what the step leaves, over p; None if it is not known
    observable_bias: tuple[float, ...] = ()  # the same for the mean of each observable, absolute
    search: StepSearch | None = None
    cycles: Cycles = field(default_factory=Cycles)
    tried: tuple[Tried, ...] = ()
    why: str = ""  # the winner won
    witnesses: tuple[Witness, ...] = ()  # of what the runs estimate
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()  # warnings
    spent: tuple[Spent, ...] = ()
    step_checked: bool = False  # for a chain
    limit: tuple[float, float] | None = None  # what that found for the SDE: a logarithm, its error
    horizon: Horizon | None = None
    grid_checked: bool = False
    on_half_the_points: tuple[float, float] | None = None  # what that found, like `limit`

    @property
    def finished(self) -> bool:
        """Whether no part of the set-up was cut short."""
        searched = self.search is None or self.search.finished
        return self.ready and searched and all(f.outcome != "unfinished" for f in self.findings)

    @property
    def chain(self) -> tuple[float, str]:
        """Runs estimate the same number just if this is the same."""
        return self.step, self.scheme

    @property
    def steps(self) -> int:
        return sum(each.steps for each in self.spent)

    def finding(self, *more: Finding) -> "Plan":
        return replace(self, findings=tuple(dict.fromkeys(self.findings + more)))

    def spending(self, *more: Spent) -> "Plan":
        return replace(self, spent=self.spent + more)
