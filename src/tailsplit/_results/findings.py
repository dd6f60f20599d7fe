"""What checks find, and the estimates by other means that they rest on."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from tailsplit._base.policy import VERDICT
from tailsplit._base.wording import with_percent

# A check that is not due is "not made". One that is due, and gives no answer, counts against the
# result: it is "unfinished" if a limit cut it short, and else "missing".
Outcome = Literal["passed", "failed", "unfinished", "missing", "not made"]

# The checks that speak of one sampler, and not of the step or of the question.
ROUTES, WITNESS = OF_A_SAMPLER = "routes", "the witness"


@dataclass(frozen=True)
class Finding:
    check: str
    outcome: Outcome
    text: str  # a clause that can follow "The interval is not reliable:"

    @property
    def objects(self) -> bool:
        """Whether it rules out a reliable result."""
        return self.outcome not in ("passed", "not made")


class Witness(NamedTuple):
    """An estimate by other means. All are unbiased, and one that misses a route is too low."""

    name: str
    log_probability: float
    rel_error: float

    @property
    def lowest(self) -> float:
        return self.log_probability - VERDICT.disagreement * max(
            self.rel_error, VERDICT.least_pilot_error
        )

    def is_above(self, log_probability: float, rel_error: float) -> bool:
        error = math.hypot(max(self.rel_error, VERDICT.least_pilot_error), rel_error)
        return self.log_probability - log_probability > VERDICT.disagreement * error

    def __str__(self) -> str:
        return f"{self.name} gave {with_percent(self.log_probability, self.rel_error)}"
