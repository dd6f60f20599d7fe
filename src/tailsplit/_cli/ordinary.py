"""What the command simulate reads and gives."""

import itertools
import os
from typing import TYPE_CHECKING

import numpy as np

from tailsplit._api.study import table_bytes
from tailsplit._base.errors import InputError, located
from tailsplit._problem.file import from_tables, model_from, read_tables, run_script
from tailsplit._problem.problem import Problem
from tailsplit._results.display import text
from tailsplit._results.files import disk

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_ROWS = 20


def problem_in(file: str) -> tuple[Problem, bool]:
    """And whether it has an event. If not, one stands in."""
    if file.lower().endswith(".py"):
        return run_script(file), True
    with located(file):
        tables = read_tables(file)
        if asked := "event" in tables:
            return from_tables(tables), asked
        model = model_from(tables)
        kind = "reach" if model._moves else "final"
        return from_tables(tables | {"event": {kind: f"{model._parsed.any_number} > 0"}}), asked


def check_out(name: str) -> None:
    if not name.lower().endswith((".nc", ".csv")):
        raise InputError(f"{name}: paths are saved as FILE.nc or FILE.csv")
    if os.path.exists(name):
        raise InputError(f"{name} exists: choose another name")
    disk.checked(name, overwrite=False)


def _columns(paths: "Dataset") -> dict[str, np.ndarray]:
    """[path, time] for each number of the state."""
    found = {}
    for name, values in paths.data_vars.items():
        axes = [values[each].values for each in values.dims[2:]]
        for place in np.ndindex(values.shape[2:]) if values.dtype != object else ():
            index = ",".join(f"{axis[i]:.15g}" for axis, i in zip(axes, place, strict=True))
            found[f"{name}[{index}]" if place else str(name)] = values.values[:, :, *place]
    return found


def _axes(paths: "Dataset") -> tuple[str, ...]:
    return tuple(map(str, next(iter(paths.data_vars.values())).dims[:2]))


def summary(paths: "Dataset") -> str:
    """Of each variable at the last time."""
    (path, time), columns = _axes(paths), _columns(paths)
    rows = [[f"at t = {paths[time].values[-1]:g}", "mean", "sd", "least", "most"]]
    with np.errstate(all="ignore"):
        for name, values in list(columns.items())[:_MOST_ROWS]:
            last = values[:, -1]
            numbers = last.mean(), last.std(ddof=len(last) > 1), last.min(), last.max()
            rows.append([text.printable(name), *(text.number(each, ".4g") for each in numbers)])
    more = [f"and {len(columns) - _MOST_ROWS:,} more"] if len(columns) > _MOST_ROWS else []
    return text.plain(rows, [*more, f"{paths.sizes[path]:,} paths; seed {paths.attrs['seed']}"])


def save(paths: "Dataset", name: str) -> None:
    """A table has a row for each path and time."""
    if name.lower().endswith(".nc"):
        kept = paths.drop_vars([k for k, v in paths.data_vars.items() if v.dtype == object])
        content = bytes(kept.to_netcdf(engine="h5netcdf"))
    else:
        (path, time), columns = _axes(paths), _columns(paths)
        numbers, times = np.meshgrid(range(paths.sizes[path]), paths[time], indexing="ij")
        every = (each.ravel().tolist() for each in (numbers, times, *columns.values()))
        content = table_bytes(itertools.chain([[path, time, *columns]], zip(*every, strict=True)))
    disk.write_atomically(disk.checked(name, overwrite=False), content)
