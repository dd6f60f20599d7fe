"""What a guided result makes only when it is asked: its guide again, and splitting runs.

Steered paths all end near the threshold, so the tail curve below it takes runs that do not steer.
"""

from contextlib import closing
from dataclasses import replace

from tailsplit._base import randomness
from tailsplit._base.errors import InputError
from tailsplit._choice.budget import effort_of
from tailsplit._choice.candidates import lineup
from tailsplit._choice.realise import model_for
from tailsplit._choice.survey import survey
from tailsplit._jobs.work import Work
from tailsplit._kernel.model import Model
from tailsplit._kernel.vector.model import VectorModel
from tailsplit._problem.file import from_tables
from tailsplit._samplers.sampler import Redrawing
from tailsplit._statistics.record import Below
from tailsplit._statistics.tally import Tally
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers, usable_cores
from tailsplit._workers.workload import Workload

_CURVE_RUNS, _BATCH = 100, 20
_MOST_WORK = 2e11  # instructions, about ten seconds' worth, after which fewer runs must do


def model_of(work: Work) -> Model | None:
    if work.model is None and "python" not in work.record.tables:
        problem, goal = from_tables(work.record.tables), work.record.goal
        problem = problem._stepped(*work.record.plan.chain) if goal.continuous else problem
        return model_for(problem._as_saved(goal))[0]
    return work.model


def _local(work: Work) -> Workers:
    return Workers(work.cores or usable_cores(), Control(Watcher()))


def redrawing(work: Work, model: Model) -> Redrawing:
    """The sampler of a result's weighted runs."""
    sampler = work.sampler
    if not isinstance(sampler, Redrawing):
        method = next(p.plan.method for p in work.record.parts if p.plan.method.kind.weighted)
        assert model.formulas is not None
        coarse = VectorModel(model.formulas.at(method.guide_step)) if method.guide_step else model
        with closing(_local(work)) as workers:
            sampler = lineup.rebuilt(method, model, coarse, None, workers)
    assert isinstance(sampler, Redrawing)
    return sampler


def split_again(work: Work, workers: Workers | None = None) -> Work:
    """The same problem by splitting, as a job with no options would do it."""
    record, model = work.record, model_of(work)
    if model is None:
        raise InputError("files and sweeps do not keep the score: plot it from a single job")
    with closing(workers or _local(work)) as workers:
        settings, found = lineup.WITH_LINEAGES, survey(model, workers)
        choice = lineup.choose(model, None, settings, effort_of(settings), found, workers)
        edges = record.tally.edges if len(record.tally.edges) else found.edges
        workload = Workload(choice.sampler, randomness.root(record.parts[0].seed, "curve"), edges)
        tally = Tally.empty(model.observables, edges)
        while tally.runs < _CURVE_RUNS and tally.run_steps.sum() * model.instructions < _MOST_WORK:
            for outcomes in workers.runs(workload, tally.runs, tally.runs + _BATCH):
                tally = tally.plus(outcomes)
    return Work(replace(record, tally=tally), model, choice.sampler, work.cores)


def with_curve(work: Work, workers: Workers | None = None) -> Work:
    record = work.record
    lacking = record.weighted_runs and record.below is None and len(record.tally.edges)
    if (
        not lacking
        or not record.goal.asked.whole_paths
        or (work.model is None and "python" in record.tables)
    ):
        return work
    tally = split_again(work, workers).record.tally
    return work.with_record(replace(record, below=Below(tally.runs, tally.log_tail)))
