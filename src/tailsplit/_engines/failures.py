"""Messages about failed replicas that every kernel shares."""

from tailsplit._base.errors import ModelError, TooLongError
from tailsplit._problem.goal import Goal

TIES = (
    "The event and `before` often first hold at the same step, and those paths count as in the "
    "event. If they should not, put the opposite of `before` into the event too; or, for a "
    "deadline, have the step that passes it change nothing but the clock."
)


def too_long(goal: Goal, run: str) -> Exception:
    return TooLongError(
        f"a path in {run} met neither the event nor `before` within the step limit of "
        f"{goal.clock.steps:,} steps. Raise max_steps (under [time], or in Problem), or give an "
        "end time."
    )


def undefined(what: str, time: float, run: str) -> Exception:
    return ModelError(
        f"{what} is NaN at t = {time:.6g} in {run}. It must be defined wherever a path can go."
    )
