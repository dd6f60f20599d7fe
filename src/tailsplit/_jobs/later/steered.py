"""What a steered simulator's result makes with further calls: more paths, and its tail curve."""

import numpy as np

from tailsplit._base import randomness
from tailsplit._base.errors import InputError, RunError, UnsuitableError
from tailsplit._choice.candidates import lineup
from tailsplit._kernel.called.herd import Noting
from tailsplit._kernel.paths import Paths, check_size
from tailsplit._samplers.outcomes import Outcomes
from tailsplit._samplers.sampler import Keeping
from tailsplit._samplers.steered.sampler import Steered
from tailsplit._statistics.record import Below
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload

# The numbers here are judgements. None can bias.
_FEWEST_RUNS, _MOST_RUNS = 16, 200
_CURVE_RUNS, _FALL = 32, 2.0  # the nats of the curve that each guide serves


def drawn(kept: Paths, logs: np.ndarray, count: int, seed: int) -> Paths:
    """From one path of each run, by the runs' estimates. It repeats paths as little as it can."""
    if not np.isfinite(logs := logs[: len(kept.phi)]).any():
        raise InputError("no replica reached the event, so there are no paths")
    rng, reached = np.random.default_rng(randomness.root(seed, "paths")), np.exp(logs - logs.max())
    marks = (np.arange(count) + rng.random()) / count * reached.sum()
    return kept.only(rng.permutation(reached.cumsum().searchsorted(marks).clip(max=len(logs) - 1)))


def fresh_paths(sampler: Steered, count: int, every: int, seed: int, workers: Workers) -> Paths:
    runs = int(np.clip(count, _FEWEST_RUNS, _MOST_RUNS))
    check_size(int(max(count, sampler.replicas) * sampler.length / every * sampler.box.layout.size))
    keeping = Keeping(runs, Noting(every))
    workload = Workload(sampler, randomness.root(seed, "paths"), keeping=keeping)
    found = Outcomes.joined(list(workers.runs(workload, 0, runs)))
    assert found.kept is not None
    return drawn(found.kept, found.log_estimate, count, seed)


def below(sampler: Steered, effort: float, edges: np.ndarray, seed: int, workers: Workers) -> Below:
    """Runs that are steered to a threshold tell the curve for a little way beyond it.

    The first aim at the lowest threshold, and each next one where the last have worn thin.
    """
    log_tail, first = np.full((2, len(edges)), -np.inf), 0
    while edges[first] < sampler.model.goal.level:
        try:
            lower = lineup.steered_to(sampler, float(edges[first]), effort, workers)
        except (UnsuitableError, InputError, RunError):
            first += 1
            continue
        key = randomness.root(seed, f"curve {first}")
        workload = Workload(lower, key, edges, keeping=Keeping(0, Noting()))
        logs = Outcomes.joined(list(workers.runs(workload, 0, _CURVE_RUNS))).log_tail[:, first:]
        sums = np.logaddexp.reduce([logs, 2 * logs], axis=1)
        log_tail[:, first:] = sums
        first = min(first + max(int((sums[0] > sums[0, 0] - _FALL).sum()), 1), len(edges) - 1)
    return Below(_CURVE_RUNS, np.where(edges < sampler.model.goal.level, log_tail, -np.inf))
