"""The cumulant generating function and the rate function of a long average."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from tailsplit._api.estimates import read_options, unless_terminated
from tailsplit._api.inquiries.asking import range_of
from tailsplit._api.inquiries.inquired import Inquired
from tailsplit._api.studies import seed_of
from tailsplit._base.errors import InputError
from tailsplit._base.users import Given, State
from tailsplit._jobs.work import Work
from tailsplit._problem.problem import Problem
from tailsplit._problem.values import Number, as_number
from tailsplit._results.display import text
from tailsplit._results.estimate import Json, strict
from tailsplit._results.legendre import RateAt, rate_at
from tailsplit._results.record import Study

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = (
    "tilt", "scgf", "scgf_std_error", "value", "value_std_error", "rate", "rate_std_error",
    "reliable",
)  # fmt: skip


class RateCurve(Inquired):
    """λ(k) = lim (1/T) ln E[exp(k·T·A)] of an average A, and I(a) = −lim (1/T) ln P(A ≈ a)."""

    _keys = ()

    def __init__(self, study: Study, works: Sequence[Work]) -> None:
        super().__init__(study, works)
        self._rows: list[Json] = self._report.get("curve", [])
        self.seconds += self._report.get("seconds", 0.0)

    @property
    def curve(self) -> xarray.Dataset:
        """Over `tilt`. `value` is the slope of `scgf`, and `rate` is the rate function there."""
        import xarray

        columns = {name: ("tilt", [row[name] for row in self._rows]) for name in _COLUMNS}
        return xarray.Dataset(columns, attrs={"average": self._report["label"]})

    def at(self, value: Number) -> RateAt:
        """The `rate` at this average, with its `std_error`, and whether that is `reliable`."""
        if len(self._rows) < 2:
            raise InputError(" ".join(["the curve has too few points.", *self._objections()]))
        found = rate_at(self._rows, a := as_number("the average", value))
        bridged = any(low < a < high for _, low, high in self._report["kinks"])
        return found._replace(reliable=found.reliable and not bridged)

    @property
    def reliable(self) -> bool:
        return bool(self._rows) and not self.interrupted and not self._objections()

    def _objections(self) -> list[str]:
        found = [
            f"The curve has a kink at the tilt {tilt:.4g}. No tilt gives averages from {low:.4g} "
            f"to {high:.4g}, and there the rate function may lie above the straight line."
            for tilt, low, high in self._report["kinks"]
        ]
        for why, group in itertools.groupby(self._rows, lambda row: row["objection"]):
            values = [f"{row['value']:.4g}" for row in group]
            place = f"from {values[0]} to {values[-1]}" if values[1:] else f"at {values[0]}"
            found += [f"The rate is not reliable {place}: {why}."] if why else []
        return [*self._report["objections"], *found]

    def _notes(self) -> list[str]:
        return list(self._report["notes"])

    def to_dict(self) -> Json:
        found = {name: each for name, each in super().to_dict().items() if name != "result"}
        return strict({"curve": [{x: row[x] for x in _COLUMNS} for row in self._rows]} | found)

    def _table(self) -> list[list[object]]:
        return [[*_COLUMNS], *([row[name] for name in _COLUMNS] for row in self._rows)]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Both functions; or on the axes that are given, the rate function."""
        from tailsplit._results.display import inquiry_plots  # imports Matplotlib

        return inquiry_plots.rate_curve(self._rows, self._report["label"], ax)

    def explain(self) -> str:
        """The guide, where the error of each rate comes from, and the runs that were made."""
        names = "sampling", "step", "time", "population", "smoothing"
        rows = [("tilt", *names)] + [
            (f"{row['tilt']:.4g}", *(f"{row['parts'].get(name, 0):.1e}" for name in names))
            for row in self._rows
        ]
        pairs = zip(self._study.labels, self._works, strict=True)
        runs = [f"{label}: {n:,} runs" for label, work in pairs if (n := work.record.tally.runs)]
        head = f"The guide is {self._report['guide'] or 'not chosen'}. The errors of the rates:\n\n"
        return head + text.plain(rows, ["", *runs])

    def _verdict(self) -> str:
        return "reliable" if self.reliable else "NOT reliable"

    def _blocks(self) -> list[tuple[text.Rows, bool]]:
        rows = [("tilt", "scgf", text.printable(self._report["label"]), "rate", "reliable")] + [
            (
                f"{row['tilt']:.4g}",
                *(
                    text.to_its_error(row[x], row[f"{x}_std_error"])
                    for x in ("scgf", "value", "rate")
                ),
                "yes" if row["reliable"] else "NO",
            )
            for row in self._rows
        ]
        return [(rows, True), (self._closing(), False)]


def rate_curve(
    problem: Problem, between: Iterable[Number] | None = None, **options: Given
) -> RateCurve:
    """The long-time limit of an `Average`, or of a `Final` on J/T. It takes `estimate`'s options.

    `between` is the range of the average: by default, from its usual value to the threshold.
    `rel_error` is that of each rate: by default 1.5%, or 5% for a model that runs as Python.
    """
    return unless_terminated(*run_rate_curve(problem, between, options))


def _nothing(t: float, state: State) -> float:
    return 0.0


def run_rate_curve(
    problem: Problem, between: Given, options: Mapping[str, Given]
) -> tuple[RateCurve, int]:
    ends = range_of(between)
    own = [
        x for x in ("score", "barrier", "kill", "observe") if options.get(x) not in (None, "auto")
    ]
    if own or options.get("sampler") == "splitting":
        raise InputError(
            f"a rate curve is made by cloning, which takes no {[*own, 'splitting'][0]}"
        )
    problem, settings, session = read_options(problem, options)
    # These import Numba.
    from tailsplit._samplers.guided.long_runs import OBSERVED
    from tailsplit._studies.inquiry import Inquiry
    from tailsplit._studies.long_times.curve import Curve
    from tailsplit._studies.long_times.limits import in_the_long_run

    observed = dict.fromkeys(OBSERVED, "0" if problem.model._written else _nothing)
    long = replace(in_the_long_run(problem), observe=observed, method=None)
    settings = replace(settings, score=None, barrier=None, kill=None, sampler=None)
    report = {"answer": "rate", "label": long._parsed.goal.label, "kinks": []}
    report |= {"objections": [], "notes": [], "guide": ""}
    study = Study("rate curve", "the tilt", (), seed_of(session, settings), report)

    def pursue(inquiry: Inquiry) -> None:
        Curve(long, settings, ends, inquiry).find()

    return session.conduct(partial(Inquiry, study, long, pursue), RateCurve)
