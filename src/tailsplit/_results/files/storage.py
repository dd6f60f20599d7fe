"""Result files: NetCDF with arrays and JSON, and no pickles. docs/file-format.md has the layout."""

import io
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tailsplit._base.errors import InputError, located
from tailsplit._base.version import __version__
from tailsplit._engines.contract import Lineage
from tailsplit._engines.paths import Paths
from tailsplit._problem.goal import Clock, Goal
from tailsplit._results import curves
from tailsplit._results.estimate import Json
from tailsplit._results.files import disk
from tailsplit._results.files.plans import parts_in
from tailsplit._results.mean_time import numbers_of
from tailsplit._results.record import Below, Record, Study
from tailsplit._results.tally import Tally
from tailsplit._samplers.outcomes import Lineages
from tailsplit._samplers.passages import Passages

if TYPE_CHECKING:
    from h5netcdf import Group as Node

FORMAT = 4
_PLAIN = (
    "fingerprint",
    "seconds",
    "run_seconds",
    "runs",
    "rel_error",
    "stopped",
    "notes",
)
_LINEAGE_AXES = dict(zip(Lineages._fields, ["lineage"] * 3 + ["ancestor"] * 2, strict=True))


def write(path: Path, study: Study | None, records: Sequence[Record]) -> None:
    """Built in memory first: a failure cannot harm the file, and HDF5 takes no locks."""
    import h5netcdf

    memory = io.BytesIO()
    with h5netcdf.File(memory, "w") as file:
        file.attrs.update(
            format="tailsplit result", format_version=FORMAT, tailsplit_version=__version__
        )
        if study is None:
            _write_record(file, records[0])
        else:
            file.attrs["study"] = json.dumps(
                {k: v for k, v in asdict(study).items() if v is not None}
            )
            results = [numbers_of(record) for record in records]
            what = records[0].goal.asked.answer
            for name in (what, f"log10_{what}", "std_error"):
                _put(file, name, ("point",), np.array([getattr(r, name) for r in results], float))
            _put(file, "point", ("point",), np.array(study.labels))
            for index, record in enumerate(records):
                _write_record(file.create_group(f"point_{index}"), record)
    disk.write_atomically(path, memory.getvalue())


def _put(
    group: "Node", name: str, axes: tuple[str, ...], values: np.ndarray, **attributes: str
) -> None:
    import h5py

    if not values.size:
        return
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            group.dimensions[axis] = size
    if values.dtype.kind == "U":
        variable = group.create_variable(
            name, axes, h5py.string_dtype(), data=values.astype(object)
        )
    else:
        variable = group.create_variable(name, axes, data=values, fletcher32=True)
    variable.attrs.update(attributes)


def _write_record(group: "Node", record: Record) -> None:
    tally, samples = record.tally, record.samples
    job = {name: getattr(record, name) for name in _PLAIN}
    job |= {"goal": asdict(record.goal), "parts": [asdict(part) for part in record.parts]}
    job |= {"deepest": tally.deepest, "cut": None if tally.cut == -np.inf else tally.cut}
    job["typical"] = [[int(each.keys[0]), int(each.steps[-1])] for each in record.typical]
    job["samples"] = {kind: list(found.variables) for kind, found in samples.items()}
    job["runs_below"] = record.below.runs if record.below else 0
    if (passages := record.passages) is not None:
        job["passages"] = [passages.runs, passages.log_unit if passages.sums.any() else None]
        _put(group, "passage_time", ("passage_time",), passages.time)
        _put(group, "passage_sums", ("power", "passage_time"), passages.sums)
    job |= {"superseded": len(record.superseded), "left": record.left}
    for index, earlier in enumerate(record.superseded):
        _write_record(group.create_group(f"superseded_{index}"), earlier)
    summary = {"seed": str(record.parts[0].seed)}
    with suppress(Exception):  # which is met again when the answer is built, and must cost no run
        summary = numbers_of(record).to_dict()
    group.attrs.update(
        problem=json.dumps(record.tables),
        job=json.dumps(job),
        summary=json.dumps(summary),
        seed=summary["seed"],
    )

    _put(group, "estimate", ("run",), np.exp(tally.log_estimates))
    _put(group, "log_estimate", ("run",), tally.log_estimates)
    _put(group, "steps", ("run",), tally.run_steps)
    _put(group, "observable", ("observable",), np.array(list(record.tables["observe"]), str))
    _put(group, "observed", ("run", "observable"), tally.observed)
    _put(group, "threshold", ("threshold",), record.goal.sign * tally.edges)
    log_tail, counts = curves.sums(record)
    _put(group, "tail_probability", ("threshold",), np.exp(log_tail[0]) / np.maximum(counts, 1))
    if record.below is not None or record.narrow_runs:
        below = record.below.log_tail if record.below else np.full_like(tally.log_tail, -np.inf)
        _put(group, "tail_log_sums_below", ("power", "threshold"), below)
    for name in ("heaviest", "ancestors"):
        if (values := getattr(tally, name)).any():
            _put(group, name, ("run",), values)
    _put(group, "tail_log_sums", ("power", "threshold"), tally.log_tail)
    _put(group, "lineage_priority", ("lineage",), tally.priority)
    for name, axis in _LINEAGE_AXES.items():
        _put(group, f"lineage_{name}", (axis,), getattr(tally.lineages, name))
    for kind, found in samples.items():
        axes = (f"{kind}_path", f"{kind}_time")
        _put(group, axes[1], axes[1:], found.time)
        _put(group, f"{kind}_quantity", axes, found.phi)
        for index, (name, values) in enumerate(found.variables.items()):
            more = (f"{kind}_{index}_axis_{axis}" for axis in range(values.ndim - 2))
            _put(
                group, f"{kind}_{_stored_name(name, index)}", (*axes, *more), values, long_name=name
            )


def _stored_name(name: str, index: int) -> str:
    """A user's name may hold anything; it is kept in the JSON and as `long_name`."""
    return f"path_{name}" if name.isidentifier() else f"path_{index}"


def read(path: str | os.PathLike[str]) -> tuple[Study | None, list[Record]]:
    import h5netcdf

    with located(str(path)):
        try:
            content = Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        if not content.startswith(b"\x89HDF"):
            raise InputError(
                "this is not a tailsplit result file" + ("" if content else ": it is empty")
            )
        try:
            with h5netcdf.File(io.BytesIO(content), "r") as file:
                return _read_file(file)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"this result file is cut off or damaged ({error})") from None


def _read_file(file: "Node") -> tuple[Study | None, list[Record]]:
    if "format_version" not in file.attrs:
        raise InputError("this is not a tailsplit result file")
    if (version := int(file.attrs["format_version"])) > FORMAT:
        raise InputError(
            f"it has the newer format {version}, and tailsplit {__version__} reads up to format "
            f"{FORMAT}: upgrade tailsplit"
        )
    if "study" not in file.attrs:
        return None, [_read_record(file)]
    fields = json.loads(file.attrs["study"])
    study = Study(**fields | {"labels": tuple(fields["labels"])})
    return study, [_read_record(file.groups[f"point_{i}"]) for i in range(len(study.labels))]


def _read_record(group: "Node") -> Record:
    tables, job = json.loads(group.attrs["problem"]), json.loads(group.attrs["job"])
    goal = Goal(**job["goal"] | {"clock": Clock(**job["goal"]["clock"])})
    if "as_of_format_2" not in job["goal"] and goal.kind == "reach":
        goal = replace(goal, as_of_format_2=goal.continuous or not goal.asked.whole_paths)
    if "margin_of" not in job["goal"] and goal.label.startswith("the margin of ("):
        goal = replace(goal, margin_of=goal.label.partition("(")[2][:-1])
    parts = parts_in(job, goal)
    runs, empty = sum(part.runs for part in parts), Tally.empty(len(tables["observe"]))

    def get(name: str, default: np.ndarray) -> np.ndarray:
        return np.asarray(group.variables[name][...]) if name in group.variables else default

    logs, steps, observed, *_ = empty.chunks[0]
    chunk = (
        get("log_estimate", logs),
        get("steps", steps),
        get("observed", np.empty((runs, 0)) if runs else observed),
        get("heaviest", np.zeros(runs)),
        get("ancestors", np.zeros(runs)),
    )
    if any(len(each) != runs for each in chunk) or chunk[2].shape[1] != observed.shape[1]:
        raise ValueError("its runs do not add up")
    tally = Tally(
        (chunk,),
        goal.sign * get("threshold", empty.edges),
        get("tail_log_sums", empty.log_tail),
        job["deepest"],
        Lineages(
            *(get(f"lineage_{name}", getattr(empty.lineages, name)) for name in _LINEAGE_AXES)
        ),
        get("lineage_priority", empty.priority),
        -np.inf if job["cut"] is None else job["cut"],
    )
    samples = {
        kind: Paths(
            group.variables[f"{kind}_time"][...],
            group.variables[f"{kind}_quantity"][...],
            {n: group.variables[f"{kind}_{_stored_name(n, i)}"][...] for i, n in enumerate(names)},
        )
        for kind, names in job["samples"].items()
    }
    typical = [
        Lineage(np.array([key], np.uint64), np.array([0, last])) for key, last in job["typical"]
    ]
    plain: Json = {name: job[name] for name in _PLAIN} | {"notes": tuple(job["notes"])}
    earlier = [group.groups[f"superseded_{i}"] for i in range(job.get("superseded", 0))]
    plain |= {"superseded": tuple(map(_read_record, earlier)), "left": job.get("left", "")}
    if job.get("runs_below"):
        plain["below"] = Below(job["runs_below"], get("tail_log_sums_below", empty.log_tail))
    if "passages" in job:
        timed, unit = job["passages"]
        arrays = (group.variables[f"passage_{name}"][...] for name in ("time", "sums"))
        plain["passages"] = Passages._make([*arrays, timed, -np.inf if unit is None else unit])
    return Record(tables, goal, parts, tally, typical=typical, samples=samples, **plain)
