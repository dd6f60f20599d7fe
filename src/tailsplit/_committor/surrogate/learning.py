"""From the calls of a simulator to its learned model."""

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._committor.surrogate import edges, views
from tailsplit._committor.surrogate.lessons import Lessons
from tailsplit._committor.surrogate.surrogate import Start, Surrogate
from tailsplit._committor.surrogate.transition import Fitting, state
from tailsplit._formula.expr import Expr
from tailsplit._kernel.called.box import Box, Stepped
from tailsplit._problem.goal import Goal

# The numbers here are judgements, which `make calibrate` holds to its checks. None can bias.
_FEWEST_LESSONS, _LONGEST_MEMORY = 40, 100
_LOST = 0.08  # of a step's variance, summed over the memory, that a smaller view may fail to tell
_POOR_QUANTITY = 0.7  # its error over a step's motion, at which it becomes a variable of its own
_POOR_BOUNDARY = 0.1
_QUANTILES = np.linspace(0, 1, 41)


def learned(box: Box, lessons: Lessons, starts: Stepped) -> Surrogate:
    """The event's quantity alone, if the rest of the state tells no more of its next step."""
    if len(lessons.step) < _FEWEST_LESSONS or not len(lessons.moving()):
        raise UnsuitableError("the state was not seen to move by chance")
    goal, horizon = box.process.goal, int(lessons.step.max()) + 1
    view, linear = views.wide(lessons._replace(step=_steps(goal, lessons)), horizon)
    alone = views.of_columns(lessons, [0])
    fitting = _fitting(goal, lessons, alone, linear)
    before, mistaken = _before(lessons, alone)
    if _is_closed(goal, lessons, fitting, view) and (
        mistaken < _POOR_BOUNDARY or mistaken <= _before(lessons, view)[1]
    ):
        view, quantity = alone, state(0)
    else:
        quantity, view = _quantity(goal, lessons, view)
        fitting, before = _fitting(goal, lessons, view, linear), _before(lessons, view)[0]
    step = fitting.transition()
    if not step.draws:
        raise UnsuitableError("no noise was found in its steps")
    start, quantiles = _start(starts, view), np.quantile(lessons.after @ view, _QUANTILES, axis=0)
    return Surrogate(box.slots, box.start_slots, view, step, start, quantity, before, quantiles)


def _steps(goal: Goal, lessons: Lessons) -> np.ndarray:
    """With no end time, nothing is taken to depend on the time."""
    return lessons.step * (goal.clock.end is not None)


def _fitting(goal: Goal, lessons: Lessons, view: np.ndarray, linear: bool) -> Fitting:
    before, after = lessons.before @ view, lessons.after @ view
    return Fitting(before, _steps(goal, lessons), lessons.draws, after - before, linear)


def _is_closed(goal: Goal, lessons: Lessons, alone: Fitting, view: np.ndarray) -> bool:
    moves, care = (lessons.after - lessons.before)[:, :1], alone.care(0)
    states = np.column_stack([lessons.before[:, 0], lessons.before @ view])
    wider = Fitting(states, _steps(goal, lessons), lessons.draws, moves)
    with_less, with_more = (np.square(each.residuals(0) * care).sum() for each in (alone, wider))
    lost = (with_less - with_more) / np.square(moves[:, 0] * care).sum()
    return bool(lost * min(goal.clock.steps, _LONGEST_MEMORY) < _LOST)


def _quantity(goal: Goal, lessons: Lessons, view: np.ndarray) -> tuple[Expr, np.ndarray]:
    """It must be right near the threshold, and may be rough far from it."""
    phi, steps = lessons.after[:, 0], _steps(goal, lessons)
    moves, gaps = np.abs(phi - lessons.before[:, 0]), np.abs(phi - goal.level)
    near = np.quantile(gaps, 0.3) + 1e-300
    motion = float(np.median(moves[gaps <= near]) or moves.mean())
    care = 1 / (1 + gaps / near)
    formula, error = edges.quantity(lessons.after @ view, steps + steps.any(), phi, care, motion)
    if error < _POOR_QUANTITY:
        return formula, view
    return state(0), np.hstack([views.of_columns(lessons, [0]), view])


def _before(lessons: Lessons, view: np.ndarray) -> tuple[Expr | None, float]:
    if not lessons.stopped.any():
        return None, 0.0
    return edges.boundary(lessons.after @ view, lessons.step + 1, lessons.stopped)


def _start(starts: Stepped, view: np.ndarray) -> Start:
    rows = np.nan_to_num(starts.numbers, posinf=0, neginf=0) @ view
    if not starts.draws.shape[1] or not np.ptp(rows, axis=0).any():
        return rows if np.ptp(rows, axis=0).any() else rows[:1]
    centre = np.median(rows, axis=0)
    step = Fitting(rows[:, :0], None, starts.draws, rows - centre).transition()
    moved = [each + middle for each, middle in zip(step.moved, centre.tolist(), strict=True)]
    return step._replace(moved=moved) if step.draws else rows
