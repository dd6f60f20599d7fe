"""What the studies share: a list of results with a table, a plot and a file."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, TypeVar

from tailsplit._api.result import Result
from tailsplit._results.display import text
from tailsplit._results.display.explanation import explained
from tailsplit._results.estimate import Estimate, Json, strict
from tailsplit._results.files import disk
from tailsplit._results.mean_time import Wait
from tailsplit._results.record import Label, Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

R = TypeVar("R", bound=Estimate | Wait)


@dataclass(frozen=True, repr=False)
class Table(Generic[R]):
    _study: Study
    _all: tuple[R, ...]
    _columns: ClassVar[tuple[str, ...]]
    _last_columns: ClassVar[tuple[str, ...]] = ("sampler", "continuous", "step")  # of the CSV

    @property
    def results(self) -> list[R]:
        return list(self._all)

    @property
    def seed(self) -> int:
        """It repeats the whole study. Each result has a seed of its own, derived from this."""
        return self._study.seed

    @property
    def warnings(self) -> list[str]:
        return [
            f"{self._name(label)}: {warning}"
            for label, result in zip(self._study.labels, self._all, strict=True)
            for warning in result.warnings
        ]

    def __iter__(self) -> Iterator[R]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> R:
        return self.results[index]

    def _name(self, label: Label) -> str:
        return f"{self._study.over} = {label:g}"

    def _rows(self) -> text.Rows:
        raise NotImplementedError

    def _findings(self) -> list[str]:
        return []

    def _extras(self) -> list[Json]:
        """For each result, the keys that the study adds to it."""
        return [{"value": label} for label in self._study.labels]

    def to_dict(self) -> Json:
        """What `--json` prints."""
        results = [
            r.to_dict() | more for r, more in zip(self.results, self._extras(), strict=False)
        ]
        common = {"over": self._study.over, "seed": str(self.seed), "warnings": self.warnings}
        return strict(common | {"results": results})

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """One row for each result. Text that a spreadsheet would run starts with an apostrophe."""
        observed = list(self.results[0].to_dict().get("observables", ()))
        parts = (
            "conditional_mean",
            "conditional_std_error",
            "expectation",
            "expectation_std_error",
        )
        head = [
            *self._columns,
            "low",
            "high",
            *(f"{n} {part}" for n in observed for part in parts),
            *self._last_columns,
        ]
        first = "asked" if self._study.kind == "compare" else self._heading(head)
        rows: list[list[object]] = [[first, *head]]
        for label, row in zip(self._study.labels, self.to_dict()["results"], strict=False):
            cells = [
                label,
                *(row[name] for name in self._columns),
                *(row["interval"] or [None] * 2),
            ]
            cells += [row["observables"][name][part] for name in observed for part in parts]
            rows.append([*cells, *(row[name] for name in self._last_columns)])
        write_csv(path, rows)

    def plot(self, *, ax: Axes | None = None) -> Figure:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        from tailsplit._jobs import saving  # imports LLVM

        saving.save(path, self._study, [vars(result)["_work"] for result in self._all])

    def explain(self) -> str:
        """What each of its jobs tried and found."""
        named = zip(self._study.labels, self._all, strict=True)
        return "\n\n".join(f"{text.printable(self._name(k))}: {explained(r)}" for k, r in named)

    def _heading(self, others: Sequence[str]) -> str:
        """That of the first column, which a user's name must not share with another."""
        over = self._study.over
        return f"{over} (parameter)" if over in others else over

    def _text(self) -> str:
        return text.plain(self._rows(), ["", *self._findings(), f"seed {self.seed}"])

    def __repr__(self) -> str:
        return "\n".join([self._text(), *self.warnings])

    def _repr_html_(self) -> str:
        return text.html(self._rows(), [*self._findings(), *self.warnings], header=True)


class Results(Table[Result]):
    _columns = (
        "probability", "log10_probability", "std_error", "variance", "ideal_variance",
        "nonzero_fraction", "reliable", "runs", "replicas", "kill", "score", "seed", "steps",
        "seconds",
    )  # fmt: skip

    def _rows(self) -> text.Rows:
        head = ("probability", "95% interval", "reliable", "score", "runs")
        return [(self._heading(head), *head)] + [
            (f"{label:g}", *_cells(result), result.score, f"{result.runs:,}")
            for label, result in zip(self._study.labels, self.results, strict=True)
        ]


def _cells(result: Result) -> tuple[str, str, str]:
    return (
        text.estimate(result),
        text.interval(result),
        text.short_verdict(result),
    )


def table_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Without a byte-order mark, Excel would garble a β."""
    content = io.StringIO()
    csv.writer(content, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    table = content.getvalue()
    return table.encode("ascii" if table.isascii() else "utf-8-sig")


def write_csv(path: str | os.PathLike[str], rows: Iterable[Iterable[object]]) -> None:
    disk.write_atomically(disk.checked(path, overwrite=True), table_bytes(rows))


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


class Swept(Table[R]):
    @property
    def over(self) -> str:
        return self._study.over

    @property
    def values(self) -> list[float]:
        return [float(label) for label in self._study.labels]


class Sweep(Results, Swept[Result]):
    """One result for each value of a parameter, of `T` or of `dt`."""

    def plot(self, *, ax: Axes | None = None) -> Figure:
        from tailsplit._results.display import study_plots  # imports Matplotlib

        return study_plots.by_value(self.results, self.over, self.values, ax)

    def _findings(self) -> list[str]:
        if self.over != "dt":
            return []
        return ["What changes with dt is the bias of the time step. With dt=auto it is removed."]
