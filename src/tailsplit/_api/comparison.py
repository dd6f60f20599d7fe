"""Several scores on one problem. All are unbiased, so they should agree."""

import itertools
import math
from typing import TYPE_CHECKING

from tailsplit._api.result import Result
from tailsplit._api.study import Results, _cells
from tailsplit._results.display import text
from tailsplit._results.estimate import Json, strict
from tailsplit._results.record import Label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AT_ANY_TIME = "(p_max: at any time)"  # labels the extra job of a final event; no score reads so


def _error_between(one: Result, other: Result) -> float:
    """Of the difference of their logarithms. At one step, they have one bias, which cancels."""
    bias = 0.0 if one.step == other.step else max(one._record.bias, other._record.bias)
    return math.hypot(one._summary.rel_error or 0, other._summary.rel_error or 0, bias)


class Comparison(Results):
    """One result for each score."""

    _last_columns = (*Results._last_columns, "efficiency")

    @property
    def results(self) -> list[Result]:
        return list(self._all[:-1] if self.p_max else self._all)

    @property
    def p_max(self) -> Result | None:
        """For a final event: the probability that its comparison holds at any step."""
        return self._all[-1] if self._study.labels[-1] == AT_ANY_TIME else None

    @property
    def agree(self) -> bool:
        """No two estimates differ by more than chance allows, at 1% over all pairs.

        Results without an error bar cannot confirm each other, so they do not agree.
        """
        from scipy.special import ndtri

        pairs = list(itertools.combinations(self.results, 2))
        limit = -ndtri(0.005 / max(len(pairs), 1))
        return all(
            a.rel_error is not None
            and b.rel_error is not None
            and abs(a._summary.log_mean - b._summary.log_mean) <= limit * _error_between(a, b)
            for a, b in pairs
        )

    @property
    def efficiency(self) -> list[float | None]:
        """The first score's variance × time over each score's own: higher is better.

        The time is that of one run, without set-up. The first score with an error bar counts as 1.
        """
        costs = [
            math.log(r._summary.rel_variance * r._record.run_seconds / r.runs)
            + 2 * r._summary.log_mean
            if r._summary.rel_variance and r._record.run_seconds
            else None
            for r in self.results
        ]
        first = next((cost for cost in costs if cost is not None), 0.0)
        return [None if cost is None else math.exp(min(first - cost, 700)) for cost in costs]

    @property
    def q(self) -> float | None:
        """p / p_max: how often a path that gets there is still there at the end."""
        return self._q()[0]

    @property
    def q_std_error(self) -> float | None:
        return self._q()[1]

    def _q(self) -> tuple[float | None, float | None]:
        usable, whole = [r for r in self.results if r.rel_error is not None], self.p_max
        if not usable or whole is None or whole.rel_error is None:
            return None, None
        best = min(usable, key=lambda r: (not r.reliable, r.rel_error))
        q = math.exp(best._summary.log_mean - whole._summary.log_mean)
        return q, q * math.hypot(best.rel_error or 0, whole.rel_error)

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        from tailsplit._results.display import study_plots  # imports Matplotlib

        return study_plots.by_name(self.results, "score", self._labels(), ax)

    def _name(self, label: Label) -> str:
        return "p_max" if label == AT_ANY_TIME else f"score {label}"

    def _labels(self) -> list[str]:
        return [
            f"auto ({result.score})"
            if label == "auto" != result.score
            else " ".join(str(label).split())
            for label, result in zip(self._study.labels, self.results, strict=False)
        ]

    def _rows(self) -> text.Rows:
        head = (
            "score",
            "probability",
            "95% interval",
            "reliable",
            "var/ideal",
            "non-zero",
            "efficiency",
        )
        return [head] + [
            (
                label,
                *_cells(r),
                text.ratio(r.variance_ratio),
                text.number(r.nonzero_fraction, ".0%"),
                text.ratio(gain),
            )
            for label, r, gain in zip(self._labels(), self.results, self.efficiency, strict=True)
        ]

    def _findings(self) -> list[str]:
        found = ["The estimates agree."] if len(self) > 1 else []
        if any(result.rel_error is None for result in self.results):
            found = ["The estimates do NOT confirm each other: not all have an error bar."]
        elif not self.agree:
            found = ["The estimates do NOT agree. A poor score usually comes out too low."]
        if self.p_max is not None:
            found.append(
                f"At any time: p_max = {text.estimate(self.p_max)}, and "
                f"q = p / p_max = {text.with_error(self.q, self.q_std_error)}."
            )
        return found

    def _extras(self) -> list[Json]:
        return [{"efficiency": each} for each in self.efficiency]

    def to_dict(self) -> Json:
        own = {"agree": self.agree, "q": self.q, "q_std_error": self.q_std_error}
        own["p_max"] = self.p_max.probability if self.p_max else None
        own["p_max_std_error"] = self.p_max.std_error if self.p_max else None
        return super().to_dict() | strict(own)
