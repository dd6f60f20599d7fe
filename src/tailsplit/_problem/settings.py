"""The options of a job. `None` leaves the choice to tailsplit."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from tailsplit._base import limits
from tailsplit._base.errors import InputError, quoted, suggestion
from tailsplit._base.users import Given
from tailsplit._problem.events import Quantity
from tailsplit._problem.values import as_count, as_number

NAMED_SCORES = ("auto", "timed", "plain", "none")
SAMPLERS = ("auto", "splitting", "guided")
DEFAULT_REL_ERROR, OF_A_FIELD = 0.05, 0.1  # whose grid seldom leaves it more precise than that


@dataclass(frozen=True)
class Settings:
    score: Quantity | None = None
    barrier: Quantity | None = None
    replicas: int | None = None
    kill: int | None = None
    runs: int | None = None
    rel_error: float | None = None
    seed: int | None = None
    max_time: float | None = None
    sampler: str | None = None
    step_check: bool | None = None
    max_paths: int | None = None

    @property
    def may_guide(self) -> bool:
        """`auto` leaves a job to splitting if it has any of splitting's options."""
        own = self.replicas or self.kill or self.barrier or (self.score or "auto") != "auto"
        return self.sampler == "guided" or not (own or self.sampler == "splitting")

    def updated(self, options: Mapping[str, Given]) -> "Settings":
        """These settings, beaten by `options`."""
        known = [field.name for field in fields(self)]
        for name in options:
            if name not in known:
                raise InputError(f"unknown option {quoted(name)}{suggestion(name, known)}")
        new = {name: _checked(name, value) for name, value in options.items() if value is not None}
        if "runs" in new and "rel_error" in new:
            raise InputError("give runs or rel_error, not both: each says when to stop")
        if "runs" in new or "rel_error" in new:
            new = {"runs": None, "rel_error": None} | new
        if new.get("score", "timed") != "timed":
            if "barrier" in new:
                raise InputError(f"a barrier goes with the score timed, not {quoted(new['score'])}")
            new["barrier"] = None
        elif "barrier" in new:
            new["score"] = "timed"
        own = [name for name in ("barrier", "score", "kill") if (new.get(name) or "auto") != "auto"]
        if new.get("sampler") == "guided":
            if own:
                raise InputError(f"a {own[0]} goes with the sampler splitting, not with guided")
            new |= {"score": None, "barrier": None, "kill": None}
        elif own and self.sampler == "guided":
            new["sampler"] = "splitting"
        settings = replace(self, **new)
        if settings.kill and settings.replicas and settings.kill >= settings.replicas:
            raise InputError(
                f"kill = {settings.kill} must be less than replicas = {settings.replicas}"
            )
        return settings


def _checked(name: str, value: Given) -> Given:
    if name in ("score", "barrier"):
        if callable(value):
            return value
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise InputError(f"{name} must be a name, a formula or a function, not {quoted(value)}")
        text = str(value).strip()
        return text.lower() if name == "score" and text.lower() in NAMED_SCORES else text
    if name == "sampler":
        if (text := str(value).strip().lower()) not in SAMPLERS:
            raise InputError(f"unknown sampler {quoted(value)}{suggestion(text, SAMPLERS)}")
        return text
    if name == "step_check":
        if not isinstance(value, bool):
            raise InputError(f"step_check must be true or false, not {quoted(value)}")
        return value
    if name == "seed":
        exact = isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,100}\s*", value)
        return as_count(name, int(value) if exact else value, 0, 2**256)
    if name in ("rel_error", "max_time"):
        if name == "max_time" and re.fullmatch(r"[\d.:]+\s*[a-df-z:][a-z\d:]*", str(value)):
            raise InputError(f"max_time is a number of seconds, such as 3600, not {quoted(value)}")
        percent = name == "rel_error" and isinstance(value, str) and value.strip().endswith("%")
        number = as_number(name, value.strip()[:-1]) / 100 if percent else as_number(name, value)
        if number <= 0:
            raise InputError(f"{name} must be above 0, not {number:g}")
        if name == "rel_error" and number > 1:
            raise InputError(f"rel_error is a fraction, such as 0.05 for 5%, not {number:g}")
        return number
    if name == "max_paths":
        return as_count(name, value, 1, limits.RUNS * limits.REPLICAS)
    most = limits.RUNS if name == "runs" else limits.REPLICAS
    return as_count(name, value, 2 if name == "replicas" else 1, most)
