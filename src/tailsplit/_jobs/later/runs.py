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
from tailsplit._jobs.later import steered
from tailsplit._jobs.work import Work
from tailsplit._kernel.model import Model
from tailsplit._problem.file import from_tables
from tailsplit._samplers.sampler import Sampler
from tailsplit._samplers.steered.sampler import Steered
from tailsplit._statistics.record import Below
from tailsplit._statistics.tally import Tally
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.processes import Processes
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


def local(work: Work) -> Workers:
    cores, control = work.cores or usable_cores(), Control(Watcher())
    return Processes(cores, control) if work.record.learned else Workers(cores, control)


def weighted_sampler(work: Work, model: Model) -> Sampler:
    """That of a result's weighted runs."""
    if work.sampler is not None and work.sampler.kind.weighted:
        return work.sampler
    method = next(p.plan.method for p in work.record.parts if p.plan.method.kind.weighted)
    coarse = model.at(method.guide_step) if method.guide_step else model
    if (method.learned is None) == (model.formulas is None):
        raise InputError("this takes the job's own sampler: ask a single job, and not a study")
    with closing(local(work)) as workers:
        return lineup.rebuilt(method, model, coarse, None, workers).sampler


def split_again(work: Work, workers: Workers | None = None) -> Work:
    """The same problem by splitting, as a job with no options would do it."""
    record, model = work.record, model_of(work)
    if model is None:
        raise InputError("files and sweeps do not keep the score: plot it from a single job")
    with closing(workers or local(work)) as workers:
        settings, found = lineup.WITH_LINEAGES, survey(model, workers)
        choice = lineup.choose(model, None, settings, effort_of(settings), found, workers)
        edges = record.tally.edges if len(record.tally.edges) else found.edges
        workload = Workload(choice.sampler, randomness.root(record.parts[0].seed, "curve"), edges)
        tally = Tally.empty(model.observables, edges)
        while tally.runs < _CURVE_RUNS and tally.run_steps.sum() * model.instructions < _MOST_WORK:
            for outcomes in workers.runs(workload, tally.runs, tally.runs + _BATCH):
                tally = tally.plus(outcomes)
    return Work(replace(record, tally=tally), model, choice.sampler, work.cores)


def with_curve(work: Work, workers: Workers | None = None, asked: bool = False) -> Work:
    """A steered simulator pays for its curve in calls, so it gets one only if that is `asked`."""
    record = work.record
    lacking = record.weighted_runs and record.below is None and len(record.tally.edges)
    if (
        not lacking
        or not record.goal.asked.whole_paths
        or record.goal.always
        or (work.model is None and "python" in record.tables)
    ):
        return work
    if record.learned:
        return _with_steered_curve(work) if asked else work
    tally = split_again(work, workers).record.tally
    return work.with_record(replace(record, below=Below(tally.runs, tally.log_tail)))


def _with_steered_curve(work: Work) -> Work:
    assert work.model is not None
    record, sampler = work.record, weighted_sampler(work, work.model)
    assert isinstance(sampler, Steered)
    effort, seed = record.plan.method.effort, record.parts[0].seed
    with closing(local(work)) as workers:
        below = steered.below(sampler, effort, record.tally.edges, seed, workers)
    return work.with_record(replace(record, below=below))
