"""Plots of studies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tailsplit._result import text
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
from tailsplit._studies.base import Results, Sweep
from tailsplit._studies.comparison import Comparison
from tailsplit._studies.rate import Rate


def draw(study: Results, ax: Any) -> Figure:
    figure, (ax,) = panels(1, ax)
    if not any(result._summary.nonzero for result in study):
        say(ax, "No estimate is above 0.")
        return figure
    if isinstance(study, Comparison):
        labels = [inert(label, 18) for label in study._labels()]
        _points(ax, study, range(len(study)))
        ax.set_xticks(range(len(study)), labels, fontsize="small")
        ax.set(xlabel="score", xlim=(-0.5, len(study) - 0.5))
    else:
        assert isinstance(study, Sweep)
        _points(ax, study, study.values)
        ax.set_xlabel(inert(study.over))
        if isinstance(study, Rate):
            _fits(ax, study)
        elif min(study.values) > 0 and max(study.values) >= 20 * min(study.values):
            ax.set_xscale("log")
    ax.set_ylabel("probability")
    ax.grid(alpha=0.25)
    log10_axis(ax.yaxis)
    legend_above(ax, 2)
    return figure


def _points(ax: Any, study: Results, places: Sequence[float]) -> None:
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
            look = {"color": colour, "mfc": colour if reliable else "white", "ms": 4.5}
            ax.errorbar(x, y, errors, fmt="o", capsize=3, label=label, zorder=3, **look)
    zeros = [x for x, r in zip(places, study, strict=True) if r.runs and not r._summary.nonzero]
    if zeros:  # a log axis has no place for them, so they sit on its edge
        edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(zeros, [0] * len(zeros), "v", color=ORANGE, label="estimate 0", **edge)


def _fits(ax: Any, study: Rate) -> None:
    start = study[0]._record.goal.clock.start
    times = np.linspace(min(study.values), max(study.values), 100) - start
    for prefactor, name, style in (
        (True, "rate", {"color": BLUE}),
        (False, "slope", {"color": GREY, "ls": "--"}),
    ):
        if line := study._line(prefactor):
            nats = line.intercept + line.slope * times + prefactor * np.log(times) / 2
            label = f"{name} {text.with_error(line.slope, line.std_error)}"
            ax.plot(times + start, -nats / math.log(10), lw=1.1, label=label, **style)
