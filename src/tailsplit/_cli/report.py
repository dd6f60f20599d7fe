"""The outputs that were asked for: checked before the work, and given after it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields

from tailsplit._api.inquiries.inquired import Inquired
from tailsplit._api.mean_times import MeanTime, MeanTimes
from tailsplit._api.result import Result
from tailsplit._api.study import Results, Table
from tailsplit._base.errors import InputError
from tailsplit._base.users import Given
from tailsplit._cli import display
from tailsplit._problem.events import Reach
from tailsplit._problem.problem import Problem
from tailsplit._problem.values import as_number
from tailsplit._results.curves import (
    NO_CURVE_FOR_ALWAYS,
    NO_PASSAGE_TIMES,
    NO_RETURN_TIMES,
    has_return_times,
)
from tailsplit._results.display import plot_kinds, text
from tailsplit._results.files import disk

Outcome = Result | MeanTime | Results | MeanTimes | Inquired
_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Report:
    json: bool
    explain: bool
    plot: str | None
    plot_kind: str | None
    threshold_for: str | None
    csv: str | None

    @classmethod
    def taken_from(cls, options: dict[str, Given], besides: Sequence[str | None]) -> "Report":
        """Remove its options from `options`. `besides` are files that it must not overwrite."""
        report = cls(**{field.name: options.pop(field.name, None) for field in fields(cls)})
        taken = [os.path.realpath(name) for name in besides if name]
        for name in filter(None, (report.plot, report.csv)):
            if (path := str(disk.checked(name, overwrite=True))) in taken:
                raise InputError(f"{name} is named for two purposes")
            taken.append(path)
        if report.plot is not None and not report.plot.lower().endswith(_FORMATS):
            raise InputError(f"{report.plot}: a plot's name must end in .png, .svg or .pdf")
        if str(options.get("out")).lower().endswith((".csv", ".json", ".toml", ".py", *_FORMATS)):
            raise InputError(
                "--out saves a NetCDF file, FILE.nc; see also --json, --plot and a study's --csv"
            )
        if report.csv and os.path.exists(report.csv) and not report.csv.lower().endswith(".csv"):
            raise InputError(
                f"{report.csv} exists, and --csv only replaces a file that ends in .csv"
            )
        plot_kinds.check(report.plot_kind)
        if report.plot_kind and not report.plot:
            raise InputError("--plot-kind needs --plot FILE")
        if report.threshold_for is not None:
            as_number("--threshold-for", report.threshold_for)
        return report

    def check(self, problem: Problem) -> None:
        returns = has_return_times(problem._parsed.goal, problem._parsed.before is not None)
        if self.plot_kind == "return_times" and not returns:
            raise InputError(NO_RETURN_TIMES)
        if self.plot_kind == "passage" and not isinstance(problem.event, Reach):
            raise InputError(NO_PASSAGE_TIMES)
        if self.plot_kind == "score" and problem._is_timeless:
            raise InputError(plot_kinds.NO_SCORE_WITHOUT_TIME)
        if problem._parsed.goal.always and (self.plot_kind == "tail" or self.threshold_for):
            raise InputError(NO_CURVE_FOR_ALWAYS)

    def give(self, outcome: Outcome, hurry: bool = False) -> None:
        """The numbers come first, so that a failure to draw loses nothing."""
        single = isinstance(outcome, Result)
        if (self.csv and not isinstance(outcome, Table | Inquired)) or (
            (self.plot_kind or self.threshold_for) and not single
        ):
            raise InputError(
                "--csv is for studies; --plot-kind and --threshold-for are for one probability"
            )
        content, notes = outcome.to_dict(), list(outcome.warnings)
        rows = list(text.summary_rows(outcome)) if isinstance(outcome, Result) else []
        rows += text.wait_rows(outcome) if isinstance(outcome, MeanTime) else []
        if isinstance(outcome, Result) and self.threshold_for is not None:
            probability = as_number("--threshold-for", self.threshold_for)
            try:
                with display.Progress():
                    found = outcome.threshold(probability)
                content["threshold"] = found._asdict()
                value = text.with_error(found.value, found.std_error)
                rows.append(("threshold", f"{value} for p = {probability:g}"))
            except InputError as error:
                content["threshold"] = None
                notes.append(str(error))
        if self.json:
            display.show_json(
                content | ({"explanation": outcome.explain()} if self.explain else {})
            )
        elif isinstance(outcome, Result | MeanTime):
            display.show_rows(rows)
        else:
            print(outcome._text())
        if self.explain and not self.json:
            print(f"\n{outcome.explain()}")
        for note in notes:
            display.complain("warning", note)
        if self.csv and isinstance(outcome, Table | Inquired):
            outcome.to_csv(self.csv)
        if self.plot and hurry:
            display.complain("warning", "There was no time for the plot; `show` draws a saved job.")
        elif self.plot:
            from tailsplit._results.display import figure

            with display.Progress():
                drawn = (
                    outcome.plot(self.plot_kind) if isinstance(outcome, Result) else outcome.plot()
                )
            figure.write(drawn, self.plot)
