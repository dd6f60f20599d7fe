"""Plans from their JSON, and the plans that files of formats 1 and 2 imply."""

from dataclasses import replace

from tailsplit._problem.goal import Goal
from tailsplit._results.estimate import Json
from tailsplit._results.findings import Finding, Witness
from tailsplit._results.plan import (
    Cycles,
    DesignPoint,
    Horizon,
    Learned,
    Method,
    Plan,
    Request,
    Spent,
    StepSearch,
    StepTried,
    Tried,
)
from tailsplit._results.record import Part

# Format 2 has faults as sentences. Those of the search for a step begin like this.
_OF_THE_STEP = ("the time limit came before the steps", "the answer does not converge", "steps of")


def parts_in(job: Json, goal: Goal) -> tuple[Part, ...]:
    if "plan" not in job["parts"][0]:
        return _implied_parts(job, goal)
    return tuple(Part(**part | {"plan": _plan(part["plan"])}) for part in job["parts"])


def _method(saved: Json) -> Method:
    if learned := saved.get("learned"):
        points = tuple(DesignPoint(**each) for each in learned.get("design_points", ()))
        learned = Learned(learned["model"], learned["length"], tuple(learned["doublings"]), points)
    return replace(Method(**saved), learned=learned)


def _plan(saved: Json) -> Plan:
    search = saved["search"]
    if search is not None:
        tried = tuple(StepTried(**each) for each in search["tried"])
        search = StepSearch(
            **search | {"tried": tried, "first": search["first"] and tuple(search["first"])}
        )
    nested = {
        "request": Request(**saved["request"]),
        "method": _method(saved["method"]),
        "search": search,
        "cycles": Cycles(**saved["cycles"]),
        "tried": tuple(Tried(**each) for each in saved["tried"]),
        "witnesses": tuple(Witness(*each) for each in saved["witnesses"]),
        "findings": tuple(Finding(**each) for each in saved["findings"]),
        "notes": tuple(saved["notes"]),
        "observable_bias": tuple(saved["observable_bias"]),
        "spent": tuple(Spent(**each) for each in saved["spent"]),
        "limit": saved["limit"] and tuple(saved["limit"]),
        "on_half_the_points": (found := saved.get("on_half_the_points")) and tuple(found),
        "horizon": Horizon(**saved["horizon"]) if saved.get("horizon") else None,
    }
    return Plan(**saved | nested)


def _implied_parts(job: Json, goal: Goal) -> tuple[Part, ...]:
    """Older files hold what the set-up found once for all seeds, and nothing of what it tried."""
    checks = job.get("checks", {"witnesses": [], "faults": []})
    findings = tuple(
        Finding(
            "convergence" if text.startswith(_OF_THE_STEP) else "routes",
            "unfinished" if text.startswith("the time limit") else "failed",
            text,
        )
        for text in checks["faults"]
    )
    bias, ready, search = job.get("bias", 0.0), bool(job["typical"]), None
    if goal.continuous:
        first = job["first_step"] and (job["first_step"], goal.scheme)
        bias, search = bias or None, StepSearch(first)  # 0 stood for "not known"
    cycles = dict(job.get("cycles", {}))
    common = {
        "step": goal.clock.step,
        "scheme": goal.scheme,
        "ready": ready,
        "bias": bias,
        "search": search,
        "cycles": Cycles(late=1 - cycles.pop("early", 0.0), **cycles),
        "witnesses": tuple(Witness(*each) for each in checks["witnesses"]),
        "findings": findings,
        "step_checked": job.get("step_checked", False),
        "limit": job.get("limit") and tuple(job["limit"]),
    }
    parts = [
        Part(part["seed"], part["runs"], Plan(*_options(part, ready), **common))
        for part in job["parts"]
    ]
    plan = parts[-1].plan.spending(Spent("the set-up", job["pilot_steps"]))
    return (*parts[:-1], replace(parts[-1], plan=plan))


def _options(part: Json, ready: bool) -> tuple[Request, Method]:
    sampler, sizes = part.get("sampler", "splitting"), (part["replicas"], part["kill"])
    method = Method(part["effort"], sampler, part["score"], *sizes, part.get("guide_step"))
    request = Request(part["asked"], part["barrier"])
    if not ready:  # then they are still as the user gave them
        given = sampler if sampler == "guided" else None
        request = replace(request, sampler=given, replicas=sizes[0] or None, kill=sizes[1] or None)
    return request, method
