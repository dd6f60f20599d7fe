"""The result of an estimate."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING

import numpy as np

from tailsplit._base.errors import InputError
from tailsplit._base.users import Given
from tailsplit._jobs.work import Work
from tailsplit._problem.values import as_count, as_number
from tailsplit._results import curves
from tailsplit._results.display import plot_kinds, text
from tailsplit._results.display.explanation import explained
from tailsplit._results.estimate import Estimate
from tailsplit._results.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(Estimate):
    """An unbiased estimate with its error bar and a verdict. What is unknown is None."""

    _work: Work

    def __init__(self, work: Work) -> None:
        super().__init__(work.record)
        vars(self)["_work"] = work

    def _with_curve(self, asked: bool = True) -> Record:
        if self._record.narrow_runs and self._work.record.below is None:
            from tailsplit._jobs.on_demand.runs import with_curve  # imports Numba

            vars(self)["_work"] = with_curve(self._work, asked=asked)
        return self._work.record

    def paths(self, n: int = 20, *, every: int = 1, seed: int | None = None) -> Dataset:
        """`n` paths from the law given the event, over (path, time), at every `every`-th step.

        A path that stops early is NaN from there on. The coordinate `quantity` holds Φ.
        """
        from tailsplit._jobs.on_demand import samples  # imports LLVM

        seed = self._record.parts[0].seed if seed is None else seed
        count, every = as_count("n", n, 1, 10**7), as_count("every", every, 1, 10**9)
        found = samples.rare_paths(self._work, count, every, seed)
        return samples.as_dataset(found, self._record.tables, self._record.goal.label)

    def tail_curve(self) -> Dataset:
        """P(Φ > b) over `threshold`, with its 95% band, where the runs support it.

        For an event with `<` it is P(Φ < b). For `reach`, Φ is the path's extreme.
        """
        return _as_dataset(curves.supported_curve(self._with_curve()), "threshold")

    def passage_times(self) -> Dataset:
        """For `reach`: the probability of a passage by each `time`, with its 95% band.

        It leaves out early times by which too few of the runs' paths have arrived.
        """
        return _as_dataset(curves.passage_curve(self._record), "time")

    def design_points(self) -> Dataset:
        """For random inputs: the likeliest point of each way to fail, over (point, input).

        It has each input's `value` and `share`. Each point has its `distance` in standard normals,
        which is the reliability index, and roughly its `probability_share`. One that has not
        `converged` is the centre of some samples in the event instead.
        """
        import xarray

        if not (points := self._record.design_points):
            raise InputError(
                "this result has no design points. They come with the samplers importance and "
                "subset, which serve random inputs, once those have found the event"
            )
        names = [*dict.fromkeys(name for each in points for name in each.inputs)]
        values = [[each.inputs.get(name, math.nan) for name in names] for each in points]
        shares = [[each.shares.get(name, 0.0) for name in names] for each in points]
        data: dict[str, Given] = {
            "value": (("point", "input"), values),
            "share": (("point", "input"), shares),
        }
        for name in ("distance", "probability_share", "converged"):
            data[name] = "point", [getattr(each, name) for each in points]
        return xarray.Dataset(data, {"input": names})

    def threshold(self, probability: float) -> curves.Threshold:
        """The threshold that is passed with this probability, read off the tail curve."""
        wanted = as_number("probability", probability)
        return curves.threshold_for(curves.supported_curve(self._with_curve()), wanted)

    def return_times(self) -> Dataset:
        """The mean time between passages of each threshold, or between averages beyond it."""
        import xarray

        threshold, *columns = curves.return_times(self._with_curve())
        named = zip(("return_time", "low", "high"), columns, strict=True)
        return xarray.Dataset({k: ("threshold", v) for k, v in named}, {"threshold": threshold})

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw "paths", "field", "tail", "convergence", "return_times", "passage" or "score".

        With no kind it draws several.
        """
        from tailsplit._jobs.on_demand import samples
        from tailsplit._results.display import plots  # imports Matplotlib

        plot_kinds.check(kind)
        if kind == "score":
            return plots.level_lines(self, samples.mesh_of(self._work), ax)
        record = self._record
        if kind not in ("paths", "field", "convergence", "passage"):
            record = self._with_curve(asked=kind is not None)
        if kind in (None, "paths", "field"):
            record = samples.with_samples(self._work).record
        return plots.draw(Estimate(record), kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file for `open_result`. One that exists is replaced atomically."""
        from tailsplit._jobs import saving  # imports LLVM

        saving.save(path, None, [self._work])

    def explain(self) -> str:
        """What was tried and found: steps, samplers, checks, and where the work went."""
        return explained(self)

    def __repr__(self) -> str:
        return text.plain(text.summary_rows(self), self.warnings)

    def _repr_html_(self) -> str:
        return text.html(text.summary_rows(self), self.warnings)


def _as_dataset(curve: curves.Curve, axis: str) -> Dataset:
    import xarray

    logs = curve.log_probability
    columns = {
        "probability": np.exp(logs),
        "log10_probability": logs / math.log(10),
        "std_error": np.exp(logs) * curve.rel_error,
        "low": np.exp(logs - curve.half_width),
        "high": np.exp(np.minimum(logs + curve.half_width, 0)),
    }
    return xarray.Dataset({k: (axis, v) for k, v in columns.items()}, {axis: curve.over})
