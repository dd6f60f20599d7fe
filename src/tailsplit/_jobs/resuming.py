"""What may change when saved work goes on, and what may not."""

from dataclasses import asdict, replace

from tailsplit._base.errors import InputError
from tailsplit._jobs.planner import Prepared
from tailsplit._models.building import score_name
from tailsplit._problem.goal import Goal
from tailsplit._problem.settings import Settings
from tailsplit._results.findings import ROUTES, Witness
from tailsplit._results.plan import Plan
from tailsplit._results.record import Part, Record, Study
from tailsplit._results.statistics.means import summarise
from tailsplit._results.tally import Tally
from tailsplit._results.verdict.runs import doubts
from tailsplit._results.verdict.stopping import is_within_reach
from tailsplit._tuning.effort import effort_of

_SAME_CYCLES = 6  # errors of their mean length


def continued(earlier: Record, settings: Settings) -> Settings:
    """The settings of a saved job, as its user gave them. Only when to stop may change."""
    plan, seed = earlier.plan, earlier.parts[-1].seed
    request, method = plan.request, plan.method
    sampler = None if settings.sampler == "auto" else settings.sampler
    chosen = request.sampler or (method.kind.option if plan.ready else None)
    if chosen and settings.kill and not method.kind.kills:
        raise InputError(f"cannot resume with kill: the saved job has sampler = {chosen}")
    barrier = "function" if callable(settings.barrier) else settings.barrier
    pairs = {
        "seed": (settings.seed, seed),
        "replicas": (settings.replicas, method.replicas or None),
        "kill": (settings.kill, method.kill or None),
        "score": (settings.score and score_name(settings), request.score),
        "barrier": (barrier, request.barrier),
        "sampler": (sampler, chosen),
    }
    for name, (new, old) in pairs.items():
        if new is not None and new != old and (old is not None or name == "barrier"):
            raise InputError(f"cannot resume with {name} = {new}: the saved job has {name} = {old}")
        if new is None and old == "function":
            raise InputError(f"the saved job's {name} was a Python function: pass it again")
    stop = settings.runs, settings.rel_error
    runs, rel_error = stop if any(stop) else (earlier.runs, earlier.rel_error)
    settings = replace(settings, sampler=sampler, seed=seed, runs=runs, rel_error=rel_error)
    return replace(
        settings, **{n: getattr(settings, n) or old for n, old in asdict(request).items()}
    )


def is_put_alike(record: Record, goal: Goal) -> bool:
    """Whether new runs would estimate the same. An older release may have missed a trap."""
    old, new = (each.asked.log_value_of(0.0) for each in (record.goal, goal))
    if old is None or new is None:
        return old is new
    return abs(old - new) <= _SAME_CYCLES * record.plan.cycles.rel_error


def needs_a_new_plan(record: Record, settings: Settings) -> bool:
    """If a set-up was cut short; or if more runs cannot meet the error, and a finer one may."""
    if not all(part.plan.finished for part in record.parts):
        return True
    if record.runs or is_within_reach(record):
        return False
    effort = effort_of(settings)
    aim = settings.rel_error or effort**-0.5
    return any(
        plan.method.effort < effort
        or plan.horizon is not None
        or (record.goal.continuous and plan.search and aim < plan.search.aim)
        for plan in (part.plan for part in record.parts)
    )


def why_runs_must_go(record: Record, new: Plan) -> str:
    """Why the saved runs cannot count under a new plan; nothing if they can, or it is no better."""
    tally, plans = record.tally, [part.plan for part in record.parts]
    if not tally.runs:
        return "there are none"
    if not new.finished:
        return ""
    if any(plan.horizon and new.horizon and plan.horizon.end != new.horizon.end for plan in plans):
        return "their paths end too soon for the error that is asked now"
    if other := [plan.step for plan in plans if plan.chain != new.chain]:
        return f"they were made at the step {other[0]:.3g}, and this job needs {new.step:.3g}"
    if any(plan.cycles != new.cycles for plan in plans):
        return "they rest on too few ordinary paths for the error that is asked now"
    if record.plan.method.learned and not record.plan.finished:
        return "max_paths kept them too small"
    uneven = doubts(tally.log_estimates, summarise(tally.log_estimates), tally.heaviest)
    if uneven and not record.plan.finished and record.plan.method.score != new.method.score:
        return "they were made in haste, and a full set-up has found a better sampler"
    return ""


def informed_by(record: Record, new: Plan) -> Record:
    """The saved runs and their samplers, held against all that a new set-up has found."""
    spent = record.plan.spending(*new.spent)
    if not new.finished:
        return record.with_plan(spent)
    witnesses = new.witnesses
    for last in new.search.tried[-1:] if new.search else ():
        if last.log_value is not None and last.rel_error is not None:
            witnesses += (Witness("the search for a step", last.log_value, last.rel_error),)

    def informed(part: Part) -> Part:
        own = part.plan
        same = (own.method.title, own.method.digest) == (new.method.title, new.method.digest)
        findings = [f for f in new.findings if same or f.objects or f.check != ROUTES]
        renewed = {each.check for each in findings} - {ROUTES}
        failed = [f for f in own.findings if f.outcome == "failed" and f.check not in renewed]
        plan = replace(
            own,
            bias=new.bias,
            observable_bias=new.observable_bias,
            search=new.search or own.search,
            findings=tuple(findings),
        )
        return replace(
            part, plan=replace(plan, witnesses=own.witnesses + witnesses).finding(*failed)
        )

    return replace(record, parts=tuple(map(informed, record.with_plan(spent).parts)))


def going_on_with(record: Record, plan: Plan) -> Record:
    """Runs by another sampler are a part of their own."""
    last = record.parts[-1]
    if plan.method == last.plan.method:
        return record.with_plan(plan)
    if not last.runs:
        return record.with_plan(replace(plan, spent=last.plan.spent + plan.spent))
    return replace(record, parts=(*record.parts, Part(last.seed, 0, plan)))


def begun_again(record: Record, prepared: Prepared, reason: str, notes: tuple[str, ...]) -> Record:
    """A record with no runs, for a plan. Any runs that it had stay in it, and do not count."""
    plan, model, found = prepared.plan, prepared.sampler.model, prepared.survey
    superseded = record.superseded
    if record.tally.runs:
        superseded += (replace(record, superseded=(), samples={}, stopped="done", left=reason),)
    elif reason:
        plan = replace(plan, spent=record.plan.spent + plan.spent)
    return replace(
        record,
        goal=model.goal,
        parts=(Part(record.parts[-1].seed, 0, plan),),
        tally=Tally.empty(model.observables, found.edges),
        fingerprint=found.fingerprint,
        typical=found.lineages,
        run_seconds=0.0,
        notes=notes,
        samples={} if found.typical is None else {"typical": found.typical},
        below=None,
        passages=None,
        superseded=superseded,
    )


def another_kind(old: Study | None, new: Study | None) -> InputError:
    kinds = [f"a {s.kind} study over {s.over}" if s else "a single estimate" for s in (old, new)]
    return InputError(f"it holds {kinds[0]}, not {kinds[1]}")


def matched(old: Study | None, records: list[Record], new: Study | None) -> list[Record | None]:
    """The saved record for each job. A study may gain points, and may not lose any."""
    if old is None and new is None:
        return [records[0]]
    if old is None or new is None or (old.kind, old.over) != (new.kind, new.over):
        raise another_kind(old, new)
    if lost := [label for label in old.labels if label not in new.labels]:
        raise InputError(
            f"it also holds {old.over} = {lost[0]}, which would be lost: list that too"
        )
    saved = dict(zip(old.labels, records, strict=True))
    return [saved.get(label) for label in new.labels]
