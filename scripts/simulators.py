"""What simulators cost in calls, when nothing can look into them. A part of `make calibrate`."""

import math
import statistics
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import tailsplit as ts
from reference.simulators import ANSWERS, opaque, simulator
from scripts.common import markdown

MOST_PATHS, MEAN_PATHS, MEAN_HIDDEN_PATHS = 10_000, 2000, 30_000


def measured(name, hidden):
    """Its paths' worth of calls, as the step itself counts them; z; the error; and the verdict."""
    warnings.simplefilter("ignore")
    problem, (truth, doubt) = opaque(simulator(name), hidden), ANSWERS[name]
    result = ts.estimate(problem, rel_error=0.1, seed=1, workers=1)
    z = (result.probability - truth) / math.hypot(result.std_error, doubt * truth)
    row = problem.model.step.calls / problem.end, z, result.rel_error, result.reliable
    print(name, "hidden" * hidden, *row, file=sys.stderr, flush=True)
    return row


def simulators():
    with ProcessPoolExecutor(2) as pool:
        hidden, steered = (pool.map(measured, ANSWERS, [each] * 6) for each in (True, False))
        hidden, steered = list(hidden), list(steered)
    rows = [
        [name, *(cell for n, z, e, _ in both for cell in (f"{n:,.0f}", f"{z:+.1f}", f"{e:.1%}"))]
        for name, *both in zip(ANSWERS, steered, hidden, strict=True)
    ]
    means = [statistics.geometric_mean(row[0] for row in each) for each in (steered, hidden)]
    rows.append(["Geometric mean", *(cell for n in means for cell in (f"{n:,.0f}", "", ""))])
    print(
        markdown(["Simulator", "Paths, steered", "z", "Error", "Paths, hidden", "z", "Error"], rows)
    )
    right = all(reliable and abs(z) <= 4 for _, z, _, reliable in steered + hidden)
    few = max(row[0] for row in steered) <= MOST_PATHS and means[0] <= MEAN_PATHS
    return right and few and means[1] <= MEAN_HIDDEN_PATHS
