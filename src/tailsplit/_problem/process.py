"""The discretised model as Python functions, for what cannot be written as expressions."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailsplit._errors import InputError, RunError, quoted
from tailsplit._problem.goal import Goal
from tailsplit._problem.models import FunctionSDE, as_array

# Each function below is built twice from one source: `prepare` compiles it, or leaves it as it is.
Prepare = Callable[[Any], Any]


def as_it_is(function: Any) -> Any:
    return function


def _name(function: Any) -> str:
    return str(getattr(function, "__name__", "a function"))


def as_truth(value: Any) -> bool:
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biu":
        raise InputError(f"before must return True or False, not {quoted(value)}")
    return bool(value)


@dataclass(frozen=True)
class OfState:
    """A user's function of the state alone, or of the time and the state."""

    function: Callable[..., Any]
    timed: bool

    @classmethod
    def of(cls, function: Callable[..., Any], timed: bool = False) -> "OfState":
        """`timed` is what the function is taken to be, unless its signature rules that out."""
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            return cls(function, timed)
        if list(signature.parameters)[1:2] in (["t"], ["time"]):
            raise InputError(f"{_name(function)}{signature} has the time second: write (t, state)")
        for choice in (timed, not timed):
            try:
                signature.bind(*[0] * (1 + choice))
                return cls(function, choice)
            except TypeError:
                continue
        raise InputError(f"{_name(function)}{signature} must take (state) or (t, state)")

    def build(self, prepare: Prepare = as_it_is) -> Callable[[float, Any], Any]:
        function = prepare(self.function)
        return function if self.timed else prepare(lambda t, state: function(state))


@dataclass(frozen=True, eq=False)
class Process:
    goal: Goal
    step: Callable[[Prepare], Callable[..., Any]]  # builds step(t, state, rng)
    start: Callable[[np.random.Generator], Any]
    quantity: OfState
    before: OfState | None
    observables: dict[str, OfState]
    replay: bool = True
    compile: bool = False  # whether to try Numba
    names: tuple[str, ...] | str = "state"  # of the components of the state, or of all of it


class Euler:
    """The Euler–Maruyama step of drift and diffusion functions, with their shapes checked."""

    def __init__(self, model: FunctionSDE, goal: Goal) -> None:
        self.model, self.dt = model, goal.clock.step
        self._steps: dict[Prepare, Callable[..., Any]] = {}
        self.example = self.start(np.random.default_rng(0))
        self.shape = shape = np.shape(self.example)
        time = goal.clock.start
        for name in ("drift", "diffusion"):
            if not OfState.of(getattr(model, name), timed=True).timed:
                raise InputError(f"{name} must take (t, x), even if it does not use t")
        if (found := np.shape(model.drift(time, np.copy(self.example)[()]))) != shape:
            raise InputError(
                f"drift returned the shape {found}, but the state has the shape {shape}"
            )
        self.noise_shape = np.shape(model.diffusion(time, np.copy(self.example)[()]))
        self.kind = _noise_kind(shape, self.noise_shape, model.noise)

    def start(self, rng: np.random.Generator) -> Any:
        start = self.model.start
        return (as_array("start", start(rng)) if callable(start) else start)[()]

    def __call__(self, prepare: Prepare) -> Callable[..., Any]:
        """Every score of a job shares the step, so that it is compiled once."""
        if prepare not in self._steps:
            self._steps[prepare] = self._build(prepare)
        return self._steps[prepare]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": {}}

    def _build(self, prepare: Prepare) -> Callable[..., Any]:
        drift, diffusion = prepare(self.model.drift), prepare(self.model.diffusion)
        shape, noise_shape, dt, root = self.shape, self.noise_shape, self.dt, math.sqrt(self.dt)
        size, noises = math.prod(shape), (noise_shape or (1,))[-1]

        def own_noises(sigma: Any, rng: Any) -> Any:
            return sigma * rng.standard_normal(size).reshape(shape)

        def mixed_noises(sigma: Any, rng: Any) -> Any:
            terms = sigma.ravel().reshape(size, noises) * rng.standard_normal(noises)
            return terms.sum(axis=1).reshape(shape)

        kick = prepare(mixed_noises if self.kind == "matrix" else own_noises)

        def step(t: float, x: Any, rng: Any) -> Any:
            # Each gets a copy, which it may change.
            slope, sigma = np.asarray(drift(t, x + 0.0)), np.asarray(diffusion(t, x + 0.0))
            if slope.shape != shape or sigma.shape != noise_shape:
                raise InputError("drift or diffusion returned another shape than at the start")
            moved = x + slope * dt + kick(sigma, rng) * root
            if not np.isfinite(np.asarray(moved).ravel()).all():
                raise NotFiniteError(moved)
            return moved

        return prepare(step)


class NotFiniteError(RunError):
    """Carries the state, so that the kernel can name its first bad component."""


def _noise_kind(state: tuple[int, ...], found: tuple[int, ...], asked: str | None) -> str:
    size = math.prod(state)
    fits = {
        "scalar": found == (),
        "diagonal": found == state,
        "matrix": found != () and found[:-1] in (state, (size,)),
    }
    kinds = [kind for kind, fit in fits.items() if fit and asked in (None, kind)]
    if len(kinds) == 1 or (kinds and size == 1):
        return kinds[0]
    seen = f"diffusion returned the shape {found} for a state of shape {state}"
    if kinds:
        raise InputError(f'{seen}, which is ambiguous: pass noise="diagonal" or noise="matrix"')
    raise InputError(
        f"{seen}, which is not {asked or 'any kind of'} noise. Return a number (scalar), "
        f"the shape {state} (diagonal), or ({', '.join(map(str, (*state, 'noises')))}) (matrix)"
    )
