"""What the search for a step asks of a question, and what it comes to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from tailsplit._engines.score import Score
from tailsplit._models.model import Model
from tailsplit._results.findings import Finding
from tailsplit._results.plan import StepTried
from tailsplit._results.statistics.means import Summary
from tailsplit._samplers.sampler import Visit
from tailsplit._tuning.search import Choice


class Posed(Protocol):
    """A question, at any step and with any scheme."""

    def ordinary(self, step: float, scheme: str) -> Iterable[tuple[Model, Iterable[Visit], int]]:
        """For each kind of ordinary path: the user's model, where they go, and their steps."""

    def level(self, step: float, scheme: str) -> tuple[Model, Score | None]:
        """The model that runs, and any score that was given."""

    def answer(self, step: float, scheme: str, runs: Summary) -> Summary:
        """Of the number that the user gets, from that of the runs."""

    def own_error(self, step: float, scheme: str) -> float:
        """What adds to the error of that, and is made anew at each step."""


@dataclass(frozen=True)
class Settled:
    step: float
    scheme: str
    bias: float  # a bound on what is left, over p; infinite if the steps did not converge
    findings: tuple[Finding, ...]
    tried: tuple[StepTried, ...]
    vanishing: bool = False  # so that no step gives an estimate
    observable_bias: tuple[float, ...] = ()
    choice: Choice | None = None  # what served the last step, if a job may take it over
    built_at: float | None = None  # the step that its committor was built for
    coarsest: float | None = None  # that passed the local check
