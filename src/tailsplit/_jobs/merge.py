"""Pool jobs on one problem that ran with different seeds."""

from dataclasses import replace
from functools import reduce

import numpy as np

from tailsplit._base.errors import InputError, located
from tailsplit._jobs.identity import are_comparable, check_same_model, check_same_problem
from tailsplit._jobs.work import Work
from tailsplit._results.record import Below, Record
from tailsplit._samplers.outcomes import Lineages


def pooled(works: list[tuple[str, Work]]) -> Work:
    """Every run weighs the same, which keeps the mean unbiased whatever its score or replicas."""
    if not works:
        raise InputError("there is nothing to merge")
    records = [(name, work.record) for name, work in works]
    first_name, first = records[0]
    witness = max((record for _, record in records), key=lambda record: len(record.fingerprint))
    owners: dict[int, str] = {}
    for name, record in records:
        with located(f"cannot merge {name} with {first_name}"):
            check_same_problem(first.tables, record.tables)
            both = record.tally.runs and first.tally.runs
            if both and first.goal.asked.estimand != record.goal.asked.estimand:
                raise InputError("one of them simulated whole waits, and the other excursions")
            if "python" in first.tables and record.plan.chain != first.plan.chain:
                raise InputError(
                    "their steps differ, so their Python models cannot be told to be the same. "
                    "Jobs that ask for the same error get the same step"
                )
            for _, other in records:
                if not _begin_apart(other, record):
                    check_same_model(other, record.fingerprint)
        for seed in record.seeds:
            if seed in owners:
                raise InputError(
                    f"{owners[seed]} and {name} both hold the runs of seed {seed}, "
                    "which would count twice"
                )
            owners[seed] = name
    kept = [work for _, work in works if work.record.tally.runs] or [works[0][1]]
    # The finest goes last, since a resume extends the last part.
    kept.sort(key=lambda work: (-work.record.plan.step, -work.record.plan.cycles.rel_error))
    finest = kept[-1].record
    same = [work for work in kept if _has_the_chain_of(finest, work.record)]
    model = next((work.model for work in same if work.model), None)
    pool = reduce(_joined, (_with_paths_of(finest, work.record) for work in kept))
    pool = replace(pool, goal=finest.goal, typical=same[0].record.typical)
    pool = replace(pool, fingerprint=same[0].record.fingerprint)
    notes, methods = list(dict.fromkeys(pool.notes)), [part.plan.method for part in pool.parts]
    if len({(each.score, each.replicas, each.kill) for each in methods}) > 1:
        notes.append(
            "The merged jobs differ in sampler, score, replicas or kill; every run weighs the same."
        )
    if pool.tally.runs and not len(pool.tally.edges):
        notes.append(
            "The merged jobs' tail curves have different thresholds, so the pool has none."
        )
    if any(
        r.fingerprint and not are_comparable(r.fingerprint, witness.fingerprint) for _, r in records
    ):
        notes.append(
            "One job split the simulator itself, and another traced or steered it. So it could not "
            "be checked that both had the same one."
        )
    if "python" in first.tables and any(_begin_apart(first, r) for _, r in records):
        notes.append(
            "One job is from an earlier release, whose excursions began elsewhere. So it could not "
            "be checked that both had the same model."
        )
    samples = pool.samples if "python" in pool.tables and model is None else {}
    if "kept" in (opening := kept[0].record).samples and _has_the_chain_of(finest, opening):
        samples = opening.samples
    else:  # they are paths of the first runs
        samples = {name: each for name, each in samples.items() if name != "kept"}
    pool = replace(
        pool,
        notes=tuple(notes),
        samples=samples,
        stopped="done",
        runs=pool.tally.runs or None,
        rel_error=None,
    )
    cores = min((work.cores for work in kept if work.cores), default=None)
    return Work(pool, model, same[0].sampler, cores)


def _begin_apart(one: Record, other: Record) -> bool:
    """Whether their paths differ for the same model, as excursions of format 2 and later may."""
    waits = one.goal.asked.begins_at_home and other.goal.asked.begins_at_home
    unlike = one.goal.as_of_format_2 != other.goal.as_of_format_2
    return waits and unlike and one.plan.cycles.length != other.plan.cycles.length


def _has_the_chain_of(one: Record, other: Record) -> bool:
    def chain(each: Record) -> tuple[object, ...]:
        goal = each.goal
        return each.plan.chain, goal.clock.end, goal.as_of_format_2, goal.traced, goal.arrays

    return chain(one) == chain(other)


def _with_paths_of(finest: Record, record: Record) -> Record:
    """The paths of another step are those of another chain, and are dropped."""
    if _has_the_chain_of(finest, record):
        return record
    tally = replace(record.tally, lineages=Lineages.joined([]), priority=np.empty(0), cut=-np.inf)
    return replace(record, tally=tally, samples={})


def _joined(pool: Record, record: Record) -> Record:
    one, other = pool.passages, record.passages
    return replace(
        pool,
        parts=pool.parts + record.parts,
        tally=pool.tally.joined(record.tally),
        seconds=pool.seconds + record.seconds,
        run_seconds=pool.run_seconds + record.run_seconds,
        notes=pool.notes + record.notes,
        samples=pool.samples or record.samples,
        below=_both(pool, record),
        passages=one.joined(other) if one and other else one or other,
        superseded=pool.superseded + record.superseded,
    )


def _both(one: Record, other: Record) -> Below | None:
    if not np.array_equal(one.tally.edges, other.tally.edges):
        return None
    if one.below is None or other.below is None:
        return one.below or other.below
    log_tail = np.logaddexp(one.below.log_tail, other.below.log_tail)
    return Below(one.below.runs + other.below.runs, log_tail)
