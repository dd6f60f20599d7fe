"""A model that takes its own steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

from tailsplit._base.errors import InputError, quoted
from tailsplit._base.users import Given, UserFunction
from tailsplit._problem.models.equations import Offers


@dataclass(frozen=True, eq=False)
class Simulator(Offers):
    """Any Markov chain: `step(t, state, rng)` returns the next state, of any type.

    `step` may change its state in place. It must draw all its randomness from `rng`, so that a
    path can be replayed; if it cannot, pass `replay=False`, and states are kept instead.
    `start` is a state, or a function of `rng` that returns one.

    `features(state)` gives the few numbers that matter, where the state is large or is not numbers.
    With `batch=True`, `step` gets an array whose first axis counts many states, and so do the
    event's functions, the features and the observables. With `stationary=True`, paths begin in the
    law that paths from `start` settle into, as the event's quantity and the features show it.
    """

    step: UserFunction
    start: Given
    replay: bool = field(default=True, kw_only=True)
    features: UserFunction | None = field(default=None, kw_only=True)
    batch: bool = field(default=False, kw_only=True)
    stationary: bool = field(default=False, kw_only=True)
    _settled: dict[Given, Given] = field(default_factory=dict, init=False, repr=False)
    _steps_itself = True

    def __post_init__(self) -> None:
        if not callable(self.step):
            raise InputError(f"step must be a function of (t, state, rng), not {quoted(self.step)}")
        if self.features is not None and not callable(self.features):
            raise InputError(
                f"features must be a function of the state, not {quoted(self.features)}"
            )
        for name in ("batch", "stationary"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name} must be True or False, not {quoted(value)}")

    @property
    def _batched(self) -> bool:
        return self.batch

    def _replaying(self, replay: bool) -> Self:
        return replace(self, replay=replay)

    def _calling(self, wrapped: Callable[[UserFunction], UserFunction]) -> Self:
        return replace(self, step=wrapped(self.step))
