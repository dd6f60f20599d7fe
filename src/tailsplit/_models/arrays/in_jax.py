"""Functions in JAX as operators of the array engine. JAX gives their adjoints too."""

import math
import uuid
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from tailsplit._base.users import Given, UserFunction
from tailsplit._dynamics.dynamics import Coefficients, Dynamics
from tailsplit._dynamics.start_laws import Independent
from tailsplit._dynamics.tracing import UntraceableError
from tailsplit._formula.arrays import applied, constant, product, sparse_matrix, white_noise
from tailsplit._formula.expr import TIME, ZERO, Expr, shaped, variable

_BATCHES = 8, 32  # JAX compiles anew for each size of batch, so there are only these


def _doubles() -> Any:
    """For this thread alone, so that the user's own JAX keeps its precision."""
    import jax

    return jax.enable_x64(True)


class _InJax:
    """`function` takes flat arrays, and returns one."""

    is_linear = False

    def __init__(self, function: Callable[..., Any], takes: tuple[int, ...], size: int) -> None:
        self.function, self.takes, self.size = function, takes, size
        self._name, self._adjoints = f"jax {uuid.uuid4().hex[:12]}", dict[int, "_InJax"]()

    def __repr__(self) -> str:
        return self._name

    def __getstate__(self) -> dict[str, object]:
        return {name: each for name, each in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> Callable[..., Any]:
        import jax

        return jax.jit(jax.vmap(self.function, 1, 1))

    def __call__(self, *args: np.ndarray) -> np.ndarray:
        count = args[0].shape[1]
        batch = _BATCHES[count > _BATCHES[0]]
        with _doubles():
            if count == batch:
                return np.asarray(self._compiled(*args))
            batches = np.arange(count + -count % batch).clip(max=count - 1).reshape(-1, batch)
            found = [self._compiled(*(each[:, some] for each in args)) for some in batches]
        return np.hstack([np.empty((self.size, 0)), *found])[:, :count]

    def pulled(self, result: Expr, weight: Expr, index: int) -> Expr:
        function = self.function

        def adjoint(*args: Any) -> Any:
            import jax

            return jax.vjp(function, *args[:-1])[1](args[-1])[index]

        if index not in self._adjoints:
            self._adjoints[index] = _InJax(adjoint, (*self.takes, self.size), self.takes[index])
        return applied(self._adjoints[index], *result.args[1:], weight)


@lru_cache(maxsize=32)  # each step of a search asks again
def in_jax(function: UserFunction, shape: tuple[int, ...], timed: bool, noise: Expr = ZERO) -> Expr:
    """Of the time, if it reads that, and of the state x. With a `noise`, it is a matrix on that."""
    import jax
    import jax.numpy as jnp

    def flat(t: Given, x: Given, z: Given) -> Given:
        value = jnp.asarray(function(*(t[0], x.reshape(shape))[not timed :]), float)
        return value.ravel() if noise is ZERO else value.reshape(x.size, -1) @ z

    leaves = TIME, variable("x", shape), noise
    zeros = [np.zeros(each.size) for each in leaves]
    try:
        with _doubles():
            program = jax.make_jaxpr(flat)(*zeros).jaxpr
    except Exception as error:
        raise UntraceableError(f"JAX cannot trace it: {error}") from error
    read = [*program.outvars, *(each for line in program.eqns for each in line.invars)]
    used = [i for i, own in enumerate(program.invars) if any(own is each for each in read)]

    def of_those(*args: Given) -> Given:
        given = dict(zip(used, args, strict=True))
        return flat(*(given.get(i, zero) for i, zero in enumerate(zeros)))

    size = math.prod(program.outvars[0].aval.shape)
    if used:
        operator = _InJax(of_those, tuple(leaves[i].size for i in used), size)
        return applied(operator, *(leaves[i] for i in used))
    with _doubles():
        return constant(np.asarray(of_those()))


def dynamics_in_jax(coefficients: Coefficients) -> Dynamics:
    model, shape = coefficients.model, coefficients.shape
    if model.calculus == "stratonovich":
        raise UntraceableError("Itô's correction is not taken in JAX")
    own = (coefficients.noises,) if coefficients.kind == "matrix" else shape
    noise = white_noise(name := shaped("dW", own))
    if coefficients.kind != "matrix" or noise is None:
        kicks = in_jax(model.diffusion, shape, True) * (noise or 1.0)
    elif (matrix := in_jax(model.diffusion, shape, True)).varies or matrix.size == 1:
        kicks = in_jax(model.diffusion, shape, True, noise)
    else:
        rows, columns = np.indices(sides := (math.prod(shape), noise.size))
        kicks = product(
            sparse_matrix(matrix.value.numbers, rows.ravel(), columns.ravel(), sides), noise
        )
    law = Independent.fixed(np.ravel(coefficients.example))
    drift, noises = in_jax(model.drift, shape, True), {} if kicks is ZERO else {name: kicks}
    return Dynamics([variable("x", shape)], [drift], [noises], law.by_keys, law, {}, shape)
