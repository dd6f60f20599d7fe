"""A plot of ordinary paths."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tailsplit._results.display.figure import (
    BLUE,
    ORANGE,
    inert,
    legend_above,
    panels,
    picture,
    say,
)

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MOST_PANELS, _MOST_LINES, _FEWEST_ENTRIES = 6, 200, 4


def draw(paths: "Dataset", threshold: float | None, still: bool) -> Figure:
    """A panel for the event's quantity, and for each variable. `still` ones have no time."""
    shown: dict[str, DataArray] = {}
    quantity = next((x for x in paths.coords.values() if "long_name" in x.attrs), None)
    if quantity is not None:
        shown[quantity.attrs["long_name"]] = quantity
    for name, values in paths.data_vars.items():
        if values.dtype == object or str(name) in shown:
            continue
        if values.ndim == 2 or values[0, 0].size >= _FEWEST_ENTRIES:
            shown[str(name)] = values
            continue
        for place in np.ndindex(values.shape[2:]):
            entry = values[:, :, *place]
            labels = [
                entry[d].item() if d in entry.coords else i
                for d, i in zip(values.dims[2:], place, strict=True)
            ]
            shown[f"{name}[{','.join(map(str, labels))}]"] = entry
    figure, axes = panels(min(max(len(shown), 1), _MOST_PANELS))
    if not shown:
        say(axes[0], "The state holds no numbers to draw.")
    for (name, values), ax in zip(shown.items(), axes, strict=False):
        _panel(name, values, ax, still)
        if values is quantity and threshold is not None:
            line = ax.axvline if still else ax.axhline
            line(threshold, color=ORANGE, ls="--", lw=1.2, label="threshold")
            legend_above(ax, 1)
    left = (
        f"; the first {_MOST_PANELS} of {len(shown)} quantities"
        if len(shown) > _MOST_PANELS
        else ""
    )
    figure.suptitle(f"Ordinary {'draws' if still else 'paths'}{left}")
    return figure


def _panel(name: str, values: "DataArray", ax: Axes, still: bool) -> None:
    time, numbers = values[values.dims[1]].values, values.values
    numbers = np.where(np.isfinite(numbers), numbers, np.nan)
    if still:
        ax.hist(numbers[:, 0].ravel(), "sturges", color=BLUE)
        ax.set(xlabel=inert(name), ylabel="draws")
    elif numbers.ndim == 2:
        style = "steps-post" if np.array_equal(numbers, numbers.round()) else "default"
        ax.plot(time, numbers[:_MOST_LINES].T, color=BLUE, lw=0.7, alpha=0.5, drawstyle=style)
        ax.set(xlabel="time", ylabel=inert(name))
        ax.margins(x=0)
    else:
        axes = [(str(d), values[d].values.tolist()) for d in values.dims[2:] if d in values.coords]
        picture(ax, time, numbers[0], axes, f"{name}, on one path")
