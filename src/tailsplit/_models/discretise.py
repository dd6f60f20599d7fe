"""From a problem to what a kernel runs: a Chain of expressions, or a Process."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError
from tailsplit._base.meter import Metered, unmetered
from tailsplit._base.users import Given, State, UserFunction
from tailsplit._dynamics import history
from tailsplit._dynamics.chain import Chain
from tailsplit._dynamics.draws.bits import Generators
from tailsplit._dynamics.dynamics import Coefficients, Dynamics, from_the_right
from tailsplit._dynamics.process import Functions, OfState, Prepare, Process, as_it_is, as_truth
from tailsplit._dynamics.schemes.euler import Euler
from tailsplit._dynamics.schemes.implicit import Implicit
from tailsplit._dynamics.schemes.scheme import Scheme
from tailsplit._dynamics.schemes.second_order import SecondOrder
from tailsplit._dynamics.simulators import inputs
from tailsplit._dynamics.simulators.batch import Batched, as_batch_member
from tailsplit._dynamics.simulators.isolation import GENERATORS
from tailsplit._dynamics.start_laws import Drawn, Independent, StartLaw, joint_law
from tailsplit._dynamics.stationary.simulated import settling
from tailsplit._dynamics.stationary.start import settled
from tailsplit._dynamics.tracing import (
    UntraceableError,
    as_condition,
    as_expression,
    global_randomness,
    trace,
)
from tailsplit._formula.calculus import ito_drift
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import PAST, TIME, ZERO, Expr, node, variable, variables_in, where
from tailsplit._problem.models.equations import SDE, FunctionSDE
from tailsplit._problem.models.inputs import Inputs
from tailsplit._problem.models.simulator import Simulator
from tailsplit._problem.parsing import Reading
from tailsplit._problem.problem import Problem

_SCHEMES: dict[str, Scheme] = {each.name: each for each in (Euler(), SecondOrder(), Implicit())}
# The schemes for the SDE itself, and about what a step of each costs.
COSTS = {SecondOrder.name: 1, Implicit.name: 12}
_MOST_TRACED_ENTRIES = 20_000  # of a noise matrix; beyond that, loops beat unrolled code


def as_chain(problem: Problem, own_score: Reading | None = None) -> tuple[Chain, Expr | None]:
    """The chain and the user's score as expressions, or else an UntraceableError."""
    model, parsed = problem.model, problem._parsed
    if isinstance(model, SDE):
        dynamics = _written(problem, model)
        tracer = _Tracer(problem, dynamics.variables, model._starts.centre)
    elif isinstance(model, Simulator | Inputs):
        raise UntraceableError("it is a black box")
    else:
        coefficients = Coefficients(model, parsed.goal.clock.start)
        size = math.prod(coefficients.shape)
        if size > limits.VARIABLES or math.prod(coefficients.noise_shape) > _MOST_TRACED_ENTRIES:
            raise UntraceableError("it is too large")
        names = [f"x{list(index) if index else ''}" for index in np.ndindex(coefficients.shape)]
        tracer = _Tracer(problem, [variable(name) for name in names], coefficients.example)
        dynamics = _traced(coefficients, tracer)
    read = [
        tracer.scalar(parsed.quantity),
        ZERO if parsed.before is None else tracer.scalar(parsed.before, read=as_condition),
        *map(tracer.scalar, parsed.observables.values()),
    ]
    known, score, goal = _at_the_start(problem), None, parsed.goal
    if goal.jumps and goal.kind == "average":  # jumps come between steps, so no sum would do
        elapsed = node("max", TIME - goal.clock.start, 1e-300)
        mean = node("integral", read[0], PAST) / elapsed
        read[0], goal = where(TIME > goal.clock.start, mean, read[0]), replace(goal, kind="final")
    whole, (quantity, before, *observed) = history.remembering(dynamics, read, known)
    if own_score is not None:
        read.append(tracer.scalar(own_score, timed=True))
        wider, (*_, score) = history.remembering(dynamics, read, known)
        if len(wider.variables) > len(whole.variables):
            raise InputError(
                "score: it may use a running_max, running_min or integral only if the problem "
                "does. Add that one under [observe]"
            )
    observables, scheme = dict(zip(parsed.observables, observed, strict=True)), parsed.goal.scheme
    stopping = None if parsed.before is None else before
    return Chain(
        goal, whole, _SCHEMES[scheme], quantity, stopping, observables, parsed.values
    ), score


def _at_the_start(problem: Problem) -> dict[Expr, float]:
    return problem._parsed.values | {TIME: problem._parsed.goal.clock.start}


def _written(problem: Problem, model: SDE) -> Dynamics:
    rows, (joined, lower) = model._parsed.increments.values(), model._parsed.copula
    law = joint_law(model._starts, [*map(model.variables.index, joined)], lower)
    dynamics = Dynamics(
        [variable(name) for name in model.variables],
        [row.get("dt", ZERO) for row in rows],
        [{name: value for name, value in row.items() if name != "dt"} for row in rows],
        law.by_keys,
        law,
        model._parsed.axes,
        walls={variable(name): wall for name, wall in model._parsed.walls.items()},
        jumps=model._parsed.jumps,
        derived=model._parsed.derived,
    )
    dynamics = from_the_right(dynamics, _at_the_start(problem), problem._parsed.goal.clock)
    if not model._starts.stationary:
        return dynamics
    quantity = problem._parsed.quantity
    formula = quantity if isinstance(quantity, Expr) else None
    return settled(model, dynamics, _at_the_start(problem), formula)


class _Tracer:
    """Traces functions, and checks each trace against the function itself on a few states."""

    def __init__(self, problem: Problem, variables: Sequence[Expr], example: State) -> None:
        self.variables, self.example = variables, np.asarray(example)
        self.clock = problem._parsed.goal.clock

    def array(self, function: OfState, read: Callable[[Given], Expr] = as_expression) -> list[Expr]:
        state = np.empty(len(self.variables), object)
        state[:] = self.variables
        arguments = (TIME, state.reshape(self.example.shape))
        before = global_randomness()
        traced = trace(function.function, *arguments[not function.timed :])
        formulas, rng = [read(item) for item in traced.flat], np.random.default_rng(0)
        checked = False
        for spread in (0.0, 0.1, 1.0, 3.0, -3.0, 10.0, -10.0, 100.0):
            time = self.clock.time(int(rng.random() * self.clock.steps) if spread else 0)
            x = self.example + spread * rng.standard_normal(self.example.shape)
            ours = evaluate(
                formulas, {TIME: time, **dict(zip(self.variables, x.flat, strict=True))}
            )
            try:
                with np.errstate(all="ignore"):
                    theirs = np.asarray(function.build()(time, x), dtype=float).ravel()
            except Exception:
                continue  # this state is outside the function's domain
            theirs = theirs != 0 if read is as_condition else theirs
            if len(theirs) != len(ours) or not np.allclose(ours, theirs, 1e-9, 1e-12, True):
                raise UntraceableError("its trace gives other values")
            checked = True
        if not checked or global_randomness() != before:
            raise UntraceableError("it fails on numbers, or draws random ones")
        return formulas

    def scalar(
        self, quantity: Reading, timed: bool = False, read: Callable[[Given], Expr] = as_expression
    ) -> Expr:
        if isinstance(quantity, Expr):
            return quantity
        function = OfState.of(quantity, timed)
        if read is as_condition:
            as_truth(function.build()(self.clock.start, self.example.copy()))
        formulas = self.array(function, read)
        if len(formulas) != 1:
            name = getattr(quantity, "__name__", "a function")
            raise InputError(
                f"{name} returned {len(formulas)} values: an event's quantity, `before`, a score "
                "and an observable must each return one number, not an array of another shape"
            )
        return formulas[0]


def _traced(coefficients: Coefficients, tracer: _Tracer) -> Dynamics:
    drift = tracer.array(OfState(coefficients.model.drift, True))
    sigma = tracer.array(OfState(coefficients.model.diffusion, True))
    if coefficients.kind == "matrix":
        width = coefficients.noise_shape[-1]
        rows = [dict(enumerate(sigma[i * width : (i + 1) * width])) for i in range(len(drift))]
    else:
        rows = [{i: sigma[i % len(sigma)]} for i in range(len(drift))]
    noise = [{f"dW{j}": c for j, c in row.items() if c is not ZERO} for row in rows]

    def starts(keys: np.ndarray) -> np.ndarray:
        if not callable(coefficients.model.start):
            return np.reshape(coefficients.example, (1, -1))
        generators = Generators()
        drawn = [coefficients.start(generators(key, b"start")) for key in keys]
        if any(np.shape(each) != coefficients.shape for each in drawn):
            raise InputError(
                f"start must return the same shape every time, here {coefficients.shape}"
            )
        return np.reshape(drawn, (len(keys), -1))

    law: StartLaw | None = Independent.fixed(np.ravel(coefficients.example))
    if callable(coefficients.model.start):
        law = Drawn.of(coefficients.start)
    if coefficients.model.calculus == "stratonovich":
        every = dict(zip(tracer.variables, noise, strict=True))
        drift = [each + ito_drift(every, row) for each, row in zip(drift, noise, strict=True)]
    return Dynamics(tracer.variables, drift, noise, starts, law, {}, coefficients.shape)


@dataclass(frozen=True, eq=False)
class _Evaluated:
    """Formulas as a function of (t, x), for a written model that is mixed with Python."""

    formulas: Sequence[Expr]
    shape: tuple[int, ...]
    variables: Sequence[Expr]
    values: Mapping[Expr, float]

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        known = {**self.values, TIME: t, **dict(zip(self.variables, x, strict=True))}
        return np.reshape(evaluate(self.formulas, known), self.shape)[()]


class _Prepared:
    """Every score of a job shares the step, so that it is compiled once."""

    def __init__(self, build: Callable[[Prepare], UserFunction]) -> None:
        self._build = build
        self._steps: dict[Prepare, UserFunction] = {}

    def __call__(self, prepare: Prepare) -> UserFunction:
        if prepare not in self._steps:
            self._steps[prepare] = self._build(prepare)
        return self._steps[prepare]

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_steps": {}}


def _refuse_generators(state: State) -> None:
    copies: dict[int, object] = {}
    copy.deepcopy(state, copies)
    if any(isinstance(each, GENERATORS) for each in copies.values()):
        raise InputError(
            "the state holds a random generator, so all copies of a path would have the same "
            "future. Take it out, and draw from the `rng` that `step` is given"
        )


def _example(model: Simulator) -> State:
    return model.start(np.random.default_rng(0)) if callable(model.start) else model.start


def _simulated(
    model: Simulator, batched: Batched | None, process: Callable[..., Process]
) -> Process:
    step, first = batched.one_step if batched else model.step, model.start
    _refuse_generators(_example(model))

    def start(rng: np.random.Generator) -> State:
        state = copy.deepcopy(first(rng)) if callable(first) else first
        return as_batch_member(state) if batched else state

    return process(
        step=_Prepared(lambda prepare: prepare(step)),
        start=start,
        replay=model.replay,
        black_box=True,
        batch=batched and replace(batched, function=unmetered(model.step)).step,
        fixed_start=not callable(first),
        metered=isinstance(model.step, Metered),
    )


def _refuse_walls_and_memory(dynamics: Dynamics, read: Sequence[Reading | None]) -> None:
    formulas = [*dynamics.drift, *(c for row in dynamics.noise for c in row.values())]
    formulas += [each for each in read if isinstance(each, Expr)]
    if dynamics.walls or dynamics.jumps or PAST in variables_in(formulas):
        raise InputError(
            "jumps, reactions, reflect, running_max, running_min and integral need a problem that "
            "runs as formulas, and one of its Python functions cannot be traced. Write that one as "
            "a formula"
        )


def as_process(
    problem: Problem, own_score: Reading | None = None
) -> tuple[Process, OfState | None]:
    """The process and the user's score as functions. Any problem has this form."""
    model, parsed = problem.model, problem._parsed
    dynamics = _written(problem, model) if isinstance(model, SDE) else None
    if dynamics is not None:
        _refuse_walls_and_memory(
            dynamics, [own_score, parsed.quantity, parsed.before, *parsed.observables.values()]
        )

    def evaluated(formulas: Sequence[Expr], *shape: int) -> _Evaluated:
        assert dynamics is not None
        return _Evaluated(formulas, shape, dynamics.variables, parsed.values)

    batched = None
    if isinstance(model, Simulator) and model.batch:
        batched = Batched(_example(model), model.step)

    def function(quantity: Reading, timed: bool = False, single: bool = True) -> OfState:
        if isinstance(quantity, Expr):
            return OfState(evaluated([quantity]), True)
        if isinstance(model, Inputs):
            return inputs.reading(model, quantity)
        own = OfState.of(quantity, timed)
        return batched.for_one(own, single) if batched else own

    process = partial(
        Process,
        goal=parsed.goal,
        quantity=function(parsed.quantity),
        before=None if parsed.before is None else function(parsed.before),
        observables={name: function(each) for name, each in parsed.observables.items()},
    )
    score = None if own_score is None else function(own_score, timed=True)
    if isinstance(model, Inputs):
        return inputs.as_one_step(model, process), score
    if isinstance(model, Simulator):
        features = model.features and function(model.features, single=False)
        found = _simulated(model, batched, partial(process, features=features))
        return settling(found, model, parsed.quantity) if model.stationary else found, score
    names: tuple[str, ...] | str = "x"
    if isinstance(model, SDE):
        assert dynamics is not None
        names, starts = model.variables, dynamics.starts
        noises = sorted({name for row in dynamics.noise for name in row}) or ["dW"]
        entries = [row.get(name, ZERO) for row in dynamics.noise for name in noises]
        model = FunctionSDE(
            evaluated(dynamics.drift, len(names)),
            evaluated(entries, len(names), len(noises)),
            lambda rng: starts(rng.integers(2**64, size=1, dtype=np.uint64))[0],
            "matrix",
        )
    if model.calculus == "stratonovich":
        raise InputError(
            "Stratonovich's integral needs the derivative of the diffusion, so the functions must "
            "be ones that can be traced. Or else add Itô's correction to the drift yourself"
        )
    coefficients = Coefficients(model, parsed.goal.clock.start)
    scheme = _SCHEMES[parsed.goal.scheme]
    stepper = _Prepared(partial(scheme.function, coefficients, parsed.goal.clock.step))
    step_of = partial(scheme.function, coefficients, prepare=as_it_is)
    sde = Functions(model.drift, step_of, coefficients.shape, coefficients.noises, scheme.slack)
    process = partial(process, sde=sde)
    return process(step=stepper, start=coefficients.start, compile=True, names=names), score
