"""Which problems have a limit of long times that cloning can find."""

from dataclasses import replace

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import InputError
from tailsplit._committors.cloning.formulas import total_of
from tailsplit._dynamics.calling import copied
from tailsplit._dynamics.process import OfState, as_it_is
from tailsplit._formula.calculus import is_affine
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import END, TIME, Expr, variables_in
from tailsplit._models.discretise import as_process
from tailsplit._models.model import Can, Model
from tailsplit._problem.events import Average, Final
from tailsplit._problem.problem import Problem

_NO_SUM = (
    'a rate curve needs an average, or a final event such as "J/T > 2" for a variable J that adds '
    "up, with no before. A constant belongs in the threshold"
)


def in_the_long_run(problem: Problem) -> Problem:
    """The same from the time 0, if its event reads a sum along the path over the time."""
    event, quantity, clock = problem.event, problem._parsed.quantity, problem._parsed.goal.clock
    if isinstance(event, Average):
        return problem
    spanned = clock.end is not None and not problem._is_timeless
    if not isinstance(event, Final) or event.before is not None or not spanned:
        raise InputError(_NO_SUM)
    assert clock.end is not None
    span, rng = clock.end - clock.start, np.random.default_rng(0)
    times = span * np.array([1.0, 2.0])
    if isinstance(quantity, Expr):
        read = sorted(variables_in([quantity]), key=lambda x: x.value)
        known = problem._parsed.values | {x: rng.uniform(1, 2) for x in read}
        sums = times * evaluate([quantity], known | {END: times, TIME: times})[0]
    elif OfState.of(quantity).timed:
        process = as_process(problem)[0]
        state = process.step(as_it_is)(0.0, copied(process.start(rng)), rng)
        sums = times * [process.quantity.build()(time, state) for time in times.tolist()]
        event = replace(event, condition=lambda state: quantity(span, state))
    else:  # it has divided by the span itself
        return problem
    if not np.isclose(sums[0], sums[1], rtol=1e-9, atol=0):
        raise InputError(_NO_SUM)
    return replace(problem, event=event, start=0, end=span)


def refuse_other_models(model: Model) -> None:
    if Can.FORMULAS not in model.can:
        timed = model.unending().reads_time
    else:
        chain = model.equations
        dynamics, read, summed = chain.dynamics, total_of(chain), chain.goal.kind == "average"
        if model.goal.kind == "final" and not is_affine([read], dynamics.variables):
            raise InputError(f"{model.goal.label} is no sum along the path, as J/T is for dJ = …")
        own = [i for i in chain.relevant if i < len(dynamics.drift)]
        steps, jumps = chain.free_step.sketch, [x for j in dynamics.jumps for x in j.formulas]
        timed = TIME in variables_in(
            [*(steps[i] for i in own), *jumps, chain.quantity if summed else read]
        )
        drawn = np.ptp(dynamics.starts(randomness.run_keys(0, 0, 64)), axis=0) > 0
        for index, x in ((i, dynamics.variables[i]) for i in own if drawn[i]):
            if steps[index] is x and not any(x in each.changes for each in dynamics.jumps):
                raise InputError(
                    f"{x.value} is random and stays as it is, so each path has a rate function of "
                    "its own. Give it a value"
                )
    if timed:
        raise InputError(
            "the model or its average reads the time, so long times need not have a limit"
        )
