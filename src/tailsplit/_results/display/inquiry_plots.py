"""Plots of a sensitivity, of the search for a solution, and of a rate curve."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailsplit._base.users import Given
from tailsplit._results.display.figure import (
    BLUE,
    GREY,
    ORANGE,
    inert,
    legend_above,
    log10_axis,
    panels,
    say,
)

_MOST_BARS = 25
_FARTHEST = 40  # decades from the target, beyond which an estimate would flatten the rest


class Bar(NamedTuple):
    name: str
    length: float
    half_width: float  # of its 95% interval
    reliable: bool


def bars(ranked: Sequence[Bar], answer: str, ax: Axes | None) -> Figure:
    figure, (ax,) = panels(1, ax)
    if not ranked:
        say(ax, "No parameter has a derivative.")
        return figure
    names, lengths, halves, reliable = zip(*ranked[:_MOST_BARS], strict=True)
    colours = [
        (ORANGE if x > 0 else BLUE) if ok else GREY for x, ok in zip(lengths, reliable, strict=True)
    ]
    ax.barh(range(len(names)), lengths, 0.65, xerr=halves, color=colours, capsize=2.5)
    labels = (
        inert(n, 24) + (" (not reliable)" if not ok else "")
        for n, ok in zip(names, reliable, strict=True)
    )
    ax.set_yticks(range(len(names)), list(labels), fontsize="small" if len(names) > 12 else None)
    ax.axvline(0, color="black", lw=0.8)
    ax.invert_yaxis()
    ax.grid(alpha=0.25, axis="x")
    ax.set_xlabel(f"elasticity: % change in the {answer}\nfor 1% more of the parameter")
    return figure


def search(
    tried: Sequence[tuple[float, float, float, str]],
    target: float,
    solution: float,
    names: tuple[str, str],
    ax: Axes | None,
) -> Figure:
    """`tried` holds values, logarithms, errors and remarks. `names` are those of the axes."""
    figure, (ax,) = panels(1, ax)
    level, rows = math.log10(target), np.array([each[:3] for each in tried]).reshape(-1, 3)
    rows[:, 1:] /= math.log(10)
    rows = rows[np.isfinite(rows[:, 1])]
    near = np.abs(rows[:, 1] - level) < _FARTHEST
    values, logs, errors = (rows[near] if near.sum() > 1 else rows).T
    if not len(values):
        say(ax, "No estimate is above 0.")
        return figure
    ax.errorbar(values, logs, 2 * errors, fmt="o", color=BLUE, ms=4, capsize=3, label="estimates")
    ax.axhline(level, color=GREY, ls="--", lw=1, label="target")
    if math.isfinite(solution):
        ax.axvline(solution, color=ORANGE, lw=1.2, label=f"solution {solution:.4g}")
    if values.min() > 0 and values.max() >= 20 * values.min():
        ax.set_xscale("log")
    ax.set(xlabel=inert(names[0]), ylabel=names[1])
    ax.grid(alpha=0.25)
    log10_axis(ax.yaxis)
    legend_above(ax, 3)
    return figure


def rate_curve(rows: Sequence[Mapping[str, Given]], label: str, ax: Axes | None) -> Figure:
    """The rate function, and beside it the cumulant generating function. Bars are 95% intervals."""
    figure, axes = panels(2, ax)
    names = ("value", "rate", inert(label), "rate I"), ("tilt", "scgf", "tilt k", "scgf λ(k)")
    for ax, (x, y, across, up) in zip(axes, names, strict=False):
        if not rows:
            say(ax, "The curve has no point.")
            continue
        ax.plot(*([row[each] for row in rows] for each in (x, y)), color=BLUE, lw=1, alpha=0.5)
        for sound, colour, name in ((True, BLUE, "estimates"), (False, GREY, "not reliable")):
            own = [(r[x], r[y], 2 * r[f"{y}_std_error"]) for r in rows if r["reliable"] == sound]
            if own:
                xs, ys, bars = np.transpose(own)
                ax.errorbar(xs, ys, bars, fmt="o", color=colour, ms=4, capsize=3, label=name)
        ax.set(xlabel=across, ylabel=up)
        ax.grid(alpha=0.25)
        legend_above(ax, 2)
    return figure
