"""Plots of one result."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from tailsplit._result import curves, plot_kinds, statistics, text
from tailsplit._result.figure import (
    BLUE,
    GREY,
    ORANGE,
    inert,
    legend_above,
    log10_axis,
    panels,
    say,
)
from tailsplit._result.level_lines import level_lines
from tailsplit._result.result import Result
from tailsplit._result.samples import samples_of

_LN10 = math.log(10)


def draw(result: Result, kind: str | None, ax: Any) -> Figure:
    plot_kinds.check(kind)
    if kind is not None or ax is not None:
        figure, axes = panels(1, ax)
        _DRAW[kind or "paths"](result, axes[0])
        return figure
    goal, event = result._record.goal, result._record.tables["event"]
    kinds = ["paths", "tail", "convergence"]
    kinds += ["return_times"] if goal.kind == "reach" and "before" not in event else []
    figure, axes = panels(len(kinds))
    for name, each in zip(kinds, axes, strict=True):
        _DRAW[name](result, each)
    verdict = "" if result.reliable else "  (not reliable)"
    figure.suptitle(inert(f"P({text.event(result)}) = {text.estimate(result)}{verdict}", 110))
    return figure


def _quantity(result: Result) -> str:
    """A long formula would not fit beside an axis."""
    label = result._record.goal.label
    return label if len(label) <= 20 else "Φ"


def _paths(result: Result, ax: Any) -> None:
    samples, goal = samples_of(result._record), result._record.goal
    if not samples:
        return say(ax, "There are no paths to show.")
    for name, colour, label in (("typical", GREY, "typical"), ("rare", BLUE, "given the event")):
        if name in samples:
            lines = ax.plot(
                samples[name].time, samples[name].phi.T, color=colour, lw=0.7, alpha=0.6
            )
            lines[0].set_label(label)
    ax.axhline(goal.threshold, color=ORANGE, ls="--", lw=1.2, label="threshold")
    # A running mean swings widely at first, which would hide the rest.
    late = np.concatenate(
        [each.phi[:, each.phi.shape[1] // 12 :].ravel() for each in samples.values()]
    )
    low, high = np.nanmin([*late, goal.threshold]), np.nanmax([*late, goal.threshold])
    if high - low < np.ptp(ax.get_ylim()) / 1.5 and high > low:
        ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
    mean = "running mean of " * (goal.kind == "average")
    ax.set(xlabel="time", ylabel=inert(mean + _quantity(result)))
    ax.margins(x=0)
    legend_above(ax, 3)


def _tail(result: Result, ax: Any) -> None:
    curve, goal = curves.supported_curve(result._record), result._record.goal
    if len(curve.threshold) < 2:
        return say(ax, "The runs do not support a tail curve.")
    logs, half = curve.log_probability / _LN10, curve.half_width / _LN10
    _banded(ax, curve.threshold, logs, logs - half, np.minimum(logs + half, 0))
    ax.plot(goal.threshold, result.log10_probability, "o", color=ORANGE, label="the event")
    extreme = ("max " if goal.sign > 0 else "min ") * (goal.kind == "reach")
    what = {"final": "final ", "average": "mean ", "reach": extreme}[goal.kind]
    ax.set(xlabel="threshold b", ylabel=inert(f"P({what}{_quantity(result)} {goal.comparison} b)"))
    log10_axis(ax.yaxis)
    legend_above(ax, 3)


def _banded(ax: Any, x: Any, middle: Any, low: Any, high: Any) -> None:
    ax.plot(x, middle, color=BLUE, lw=1.3, label="estimate")
    ax.fill_between(x, low, high, color=BLUE, alpha=0.22, lw=0, label="95% band")
    ax.grid(alpha=0.25)


def _return_times(result: Result, ax: Any) -> None:
    found = result.return_times()
    if found.sizes["threshold"] < 2:
        return say(ax, "The runs do not support return times.")
    _banded(
        ax, found["threshold"], *(np.log10(found[name]) for name in ("return_time", "low", "high"))
    )
    ax.set(xlabel="threshold b", ylabel="return time")
    log10_axis(ax.yaxis)
    legend_above(ax, 3)


def _convergence(result: Result, ax: Any) -> None:
    logs, rows = result._record.tally.log_estimates, []
    for count in np.unique(np.geomspace(5, max(len(logs), 5), 150).round().astype(int)):
        summary = statistics.summarise(logs[:count])
        if count <= len(logs) and (factors := statistics.interval_factors(summary)):
            rows.append((count, *(summary.log_mean / _LN10 + np.log10([1, *factors]))))
    if len(rows) < 2:
        return say(ax, "Too few runs are above 0 to show convergence.")
    _banded(ax, *np.transpose(rows))
    ax.set(xlabel="runs", ylabel="probability", xscale="log" if len(logs) >= 1000 else "linear")
    ax.margins(x=0)
    log10_axis(ax.yaxis)
    legend_above(ax, 3)


def _score(result: Result, ax: Any) -> None:
    times, states, values, name = level_lines(result._record)
    goal = result._record.goal
    if result.score == "timed" and goal.kind != "reach":  # from step numbers to the paper's t/T
        values = np.where(values > 0, values / goal.clock.steps, values)
    finite = values[np.isfinite(values)]
    levels: Any = np.unique(np.quantile(finite, np.linspace(0.03, 0.97, 15))) if finite.size else []
    if len(levels) < 2:
        return say(ax, "This score is flat.")
    # Only the order of scores matters, so the colours follow their rank.
    values = np.clip(np.nan_to_num(values, nan=-np.inf), finite.min() - 1, finite.max() + 1)
    norm = BoundaryNorm(levels, 256, extend="both")
    filled = ax.contourf(times, states, values, levels, norm=norm, cmap="viridis", extend="both")
    ax.contour(times, states, values, levels, colors="white", linewidths=0.5, linestyles="solid")
    ax.figure.colorbar(filled, ax=ax, format="%.3g", label=inert(f"score: {result.score}"))
    ax.set(xlabel="time", ylabel=inert(name))


_DRAW = dict(
    zip(plot_kinds.KINDS, (_paths, _tail, _convergence, _return_times, _score), strict=True)
)
