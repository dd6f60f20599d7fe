"""Problems whose true values are known, each with one seed."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import tailsplit as ts
from examples.allen_cahn import problem as allen_cahn
from reference import exact
from reference.misled import MISLED, Known, known_in
from reference.other_problems import CASES
from reference.sdes import DECEPTIVE, SDES
from reference.traps import TRAPS
from reference.waits import WAITS
from scripts.calibrate.parts import Report, each_on_a_core, some
from scripts.common import cost, example, markdown

TIME_LIMITS = (0.5, 1, 2, 4)


def tabled(*tables, column="probability", **more):
    return {
        f"{row['problem']} {row['settings']}".strip(): Known(
            example(row["problem"]).set(exact.settings(row) | more),
            float(row[column]),
            float(row["relative_error"]),
            column == "mean_time",
        )
        for table in tables
        for row in exact.table(table)
    }


def solved_here(cases, mean_time=False):
    return {name: Known(each.problem, each.answer(), 0, mean_time) for name, each in cases.items()}


def _chains():
    found = tabled("answers", "harder") | solved_here(CASES)
    del found["lorenz96"]  # the manual says why
    return found | {"allen_cahn": Known(allen_cahn, math.nan, 0, False)}


def _cost_in_paths(result):
    if not isinstance(result, ts.Result):
        return ""
    return f"{result.variance * result.replicas / result.probability**2:.2g}"


def _step_flagged(result):
    if result.step_check is None:
        return "–"
    return "yes" if result.step_check.biased else ""


class Table(NamedTuple):
    problems: Callable[[], dict[str, Known]]
    options: dict
    columns: dict[str, Callable]
    hurried: bool = False  # whether each is also run under short time limits


_OF_CHAINS = {
    "Score": lambda result: result.score,
    "Cost": lambda result: f"{cost(result):.2g}",
    "Steps": lambda result: f"{result.steps:.0e}",
    "Step flagged": _step_flagged,
}
TABLES = {
    "jumps": Table(lambda: known_in("networks") | known_in("jumps"), {}, {"Cost": _cost_in_paths}),
    "inertia": Table(lambda: known_in("inertia"), {}, {"Score": lambda result: result.score}),
    "misled": Table(lambda: MISLED, {}, {}, hurried=True),
    "chains": Table(_chains, {}, _OF_CHAINS),
    "traps": Table(lambda: solved_here(TRAPS), {"step_check": False}, {}, hurried=True),
    "sdes": Table(
        lambda: tabled("continuous", dt="auto") | solved_here(SDES | DECEPTIVE),
        {"rel_error": 0.02},
        {"Step": lambda result: f"{result.step:.2g}"},
    ),
    "waits": Table(
        lambda: tabled("mean-times", column="mean_time") | solved_here(WAITS, True), {}, {}
    ),
}


@cache
def _problems(table):
    return TABLES[table].problems()


def _row(table, name):
    """Its cells, and whether it is reliable and right."""
    known, (_, options, columns, _) = _problems(table)[name], TABLES[table]
    result = known.solve(seed=1, workers=1, **options)
    z = known.z_of(result)
    cells = [name if result.reliable else f"{name} (flagged)"]
    cells += ["–", "–"] if math.isnan(known.truth) else [f"{known.truth:.3e}", f"{z:+.1f}"]
    cells += [f"{result.rel_error or math.nan:.1%}", *(read(result) for read in columns.values())]
    return [*cells, f"{result.seconds:.1f}"], result.reliable and not abs(z) > 4


def _hurried(table, case):
    """Whether it is reliable, and whether it is misled."""
    known, seconds = _problems(table)[case[0]], case[1]
    result = known.solve(seed=2, workers=1, max_time=seconds, **TABLES[table].options)
    return result.reliable, result.reliable and not abs(known.z_of(result)) <= 4


def _part(table):
    def measure(share):
        names = some(_problems(table), share)
        rows, right = zip(*each_on_a_core(partial(_row, table), names), strict=True)
        text = markdown(["Problem", "True", "z", "Error", *TABLES[table].columns, "Seconds"], rows)
        if not TABLES[table].hurried:
            return Report(text, all(right))
        cases = [(name, seconds) for name in names for seconds in TIME_LIMITS]
        found = each_on_a_core(partial(_hurried, table), cases)
        reliable, misled = map(sum, zip(*found, strict=True))
        text += (
            f"\nWith time limits of {', '.join(map(str, TIME_LIMITS))} s, {reliable} of the "
            f"{len(cases)} results are reliable, and {misled} of those are misled.\n"
        )
        return Report(text, all(right) and not misled)

    measure.__name__ = table
    return measure


PARTS = tuple(map(_part, TABLES))
