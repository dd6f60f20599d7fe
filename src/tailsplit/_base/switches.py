"""Switches for those who work on tailsplit. They are environment variables, so workers see them."""

import os


def is_strict() -> bool:
    """Whether an unexpected exception in a builder or a check ends the job, as in the tests."""
    return bool(os.environ.get("TAILSPLIT_STRICT"))


def left_out() -> set[str]:
    """The names of candidates that are not to be tried, to find out what they are worth."""
    return set(os.environ.get("TAILSPLIT_WITHOUT", "").split(",")) - {""}
