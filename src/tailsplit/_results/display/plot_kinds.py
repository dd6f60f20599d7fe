"""The kinds of plot, apart from the drawing, so that a name is checked without Matplotlib."""

from tailsplit._base.errors import InputError, quoted, suggestion

KINDS = ("paths", "field", "tail", "convergence", "return_times", "passage", "score")
NO_SCORE_WITHOUT_TIME = "a score is drawn over time, and these paths have one step at most"


def check(kind: str | None) -> None:
    if kind is not None and kind not in KINDS:
        raise InputError(f"unknown kind of plot {quoted(kind)}{suggestion(str(kind), KINDS)}")
