"""Pool jobs on one problem that ran with different seeds."""

from dataclasses import replace

from tailsplit._errors import InputError, located
from tailsplit._result.record import Record, check_same_model, check_same_problem


def pooled(records: list[tuple[str, Record]]) -> Record:
    """Every run weighs the same, which keeps the mean unbiased whatever its score or replicas."""
    if not records:
        raise InputError("there is nothing to merge")
    first_name, first = records[0]
    witness = max((record for _, record in records), key=lambda record: len(record.fingerprint))
    owners: dict[int, str] = {}
    for name, record in records:
        with located(f"cannot merge {name} with {first_name}"):
            check_same_problem(first.tables, record.tables)
            check_same_model(witness, record.fingerprint)
        for part in record.parts:
            if part.seed in owners:
                raise InputError(
                    f"{owners[part.seed]} and {name} both hold the runs of seed {part.seed}, "
                    "which would count twice"
                )
            owners[part.seed] = name
    pool, *others = [record for _, record in records if record.tally.runs] or [first]
    for record in others:
        pool = replace(
            pool,
            parts=pool.parts + record.parts,
            tally=pool.tally.joined(record.tally),
            pilot_steps=pool.pilot_steps + record.pilot_steps,
            seconds=pool.seconds + record.seconds,
            run_seconds=pool.run_seconds + record.run_seconds,
            notes=pool.notes + record.notes,
            model=pool.model or record.model,
            samples=pool.samples or record.samples,
        )
    notes = list(dict.fromkeys(pool.notes))
    if len({(part.score, part.replicas, part.kill) for part in pool.parts}) > 1:
        notes.append(
            "The merged jobs differ in score, replicas or kill; every run weighs the same."
        )
    if pool.tally.runs and not len(pool.tally.edges):
        notes.append(
            "The merged jobs' tail curves have different thresholds, so the pool has none."
        )
    samples = pool.samples if "python" in pool.tables and pool.model is None else {}
    return replace(
        pool,
        notes=tuple(notes),
        samples=samples,
        stopped="done",
        runs=pool.tally.runs or None,
        rel_error=None,
    )
