"""Plots of studies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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
from tailsplit._results.estimate import Estimate


class Fit(NamedTuple):
    label: str
    x: np.ndarray
    log_probability: np.ndarray


def by_name(study: Sequence[Estimate], over: str, names: Sequence[str], ax: Axes | None) -> Figure:
    figure, (ax,) = panels(1, ax)
    if _points(ax, study, range(len(study))):
        ax.set_xticks(range(len(study)), [inert(name, 18) for name in names], fontsize="small")
        ax.set(xlim=(-0.5, len(study) - 0.5))
        _finish(ax, over)
    return figure


def by_value(
    study: Sequence[Estimate],
    over: str,
    values: Sequence[float],
    ax: Axes | None,
    fits: Sequence[Fit] | None = None,
) -> Figure:
    """The first fit is the one to believe. Fits keep the axis linear."""
    figure, (ax,) = panels(1, ax)
    if _points(ax, study, values):
        for fit, colour, style in zip(fits or (), (BLUE, GREY), ("-", "--"), strict=False):
            logs = fit.log_probability / math.log(10)
            ax.plot(fit.x, logs, lw=1.1, label=fit.label, color=colour, ls=style)
        if fits is None and min(values) > 0 and max(values) >= 20 * min(values):
            ax.set_xscale("log")
        _finish(ax, over)
    return figure


def _finish(ax: Axes, over: str) -> None:
    ax.set_xlabel(inert(over))
    ax.set_ylabel("probability")
    ax.grid(alpha=0.25)
    log10_axis(ax.yaxis)
    legend_above(ax, 2)


def _points(ax: Axes, study: Sequence[Estimate], places: Sequence[float]) -> bool:
    """False if there is nothing to draw."""
    if not any(result._summary.nonzero for result in study):
        say(ax, "No estimate is above 0.")
        return False
    for reliable, colour, label in (
        (True, BLUE, "estimate, 95% interval"),
        (False, ORANGE, "not reliable"),
    ):
        rows = [
            (x, r.log10_probability, *np.abs(np.log10(np.maximum(r._factors or (1, 1), 1e-3))))
            for x, r in zip(places, study, strict=True)
            if r.reliable == reliable and r._summary.nonzero
        ]
        if rows:
            x, y, *errors = np.transpose(rows)
            face = colour if reliable else "white"
            ax.errorbar(
                x,
                y,
                errors,
                fmt="o",
                capsize=3,
                label=label,
                zorder=3,
                color=colour,
                mfc=face,
                ms=4.5,
            )
    zeros = [x for x, r in zip(places, study, strict=True) if r.runs and not r._summary.nonzero]
    if zeros:  # a log axis has no place for them, so they sit on its edge
        edge = ax.get_xaxis_transform()
        ax.plot(
            zeros,
            [0] * len(zeros),
            "v",
            color=ORANGE,
            label="estimate 0",
            transform=edge,
            clip_on=False,
        )
    return True
