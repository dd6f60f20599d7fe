"""What simulators cost in calls, when nothing can look into them."""

import math
import statistics
from functools import partial

import tailsplit as ts
from reference.simulators import ANSWERS, opaque, simulator
from scripts.calibrate.parts import Report, each_on_a_core, some
from scripts.common import markdown

MOST_PATHS, MEAN_PATHS, MEAN_HIDDEN_PATHS = 10_000, 2000, 30_000


def measured(name, hidden):
    """Its paths' worth of calls, as the step itself counts them; z; the error; and the verdict."""
    problem, (truth, doubt) = opaque(simulator(name), hidden), ANSWERS[name]
    result = ts.estimate(problem, rel_error=0.1, seed=1, workers=1)
    z = (result.probability - truth) / math.hypot(result.std_error, doubt * truth)
    return problem.model.step.calls / problem.end, z, result.rel_error, result.reliable


def simulators(share):
    names = some(ANSWERS, max(share, 0.5))  # the targets are for means
    steered, hidden = (each_on_a_core(partial(measured, hidden=h), names) for h in (False, True))
    rows = [
        [name, *(cell for n, z, e, _ in both for cell in (f"{n:,.0f}", f"{z:+.1f}", f"{e:.1%}"))]
        for name, *both in zip(names, steered, hidden, strict=True)
    ]
    means = [statistics.geometric_mean(row[0] for row in each) for each in (steered, hidden)]
    rows.append(["Geometric mean", *(cell for n in means for cell in (f"{n:,.0f}", "", ""))])
    head = ["Simulator", "Paths, steered", "z", "Error", "Paths, hidden", "z", "Error"]
    right = all(reliable and abs(z) <= 4 for _, z, _, reliable in steered + hidden)
    few = max(row[0] for row in steered) <= MOST_PATHS and means[0] <= MEAN_PATHS
    return Report(markdown(head, rows), right and few and means[1] <= MEAN_HIDDEN_PATHS)


PARTS = (simulators,)
