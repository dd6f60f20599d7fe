"""What a job tried and found, as plain text."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from tailsplit._base.wording import count, percent, with_percent
from tailsplit._results.display import text
from tailsplit._results.estimate import Estimate
from tailsplit._results.mean_time import Wait
from tailsplit._results.plan import Plan, Spent
from tailsplit._results.record import Record

_WIDTH = 100
_ERRORS = {
    "sampling": "from the spread of the runs",
    "step": "a bound on the bias of the time step",
    "horizon": "a bound on the passages that come after paths are ended",
    "excursions": "from the ordinary paths that gave the length and the starts of excursions",
}


def explained(result: Estimate | Wait) -> str:
    record, lines = result._record, [f"{text.headline(result)}: {text.verdict(result)}"]
    for part in record.parts:
        of = f" for {part.runs:,} runs of seed {part.seed}" if record.parts[1:] else ""
        lines += _section(f"The step{of}", *_on_the_step(record, part.plan))
        lines += _section(f"The sampler{of}", *_on_the_sampler(part.plan))
    checks = [(each.check, each.outcome, each.text) for each in result._findings]
    lines += _section("The checks", checks)
    errors = [
        (name, "not known" if value is None else percent(value), _ERRORS[name])
        for name, value in result.error_parts.items()
    ]
    lines += _section("The error", errors)
    lines += _section("The work", list(_on_the_work(record)))
    return "\n".join(lines)


def _section(title: str, rows: text.Rows, last: str = "") -> list[str]:
    """A table whose last column is wrapped, and then a sentence. Any of it may be a user's text."""
    rows = [[" ".join(text.printable(cell).split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
    lines = ["", title]
    for *cells, rest in rows:
        head = "  " + "".join(cell.ljust(n + 2) for cell, n in zip(cells, widths, strict=True))
        lines += _wrapped(head, rest)
    return lines + (_wrapped("  ", text.printable(last)) if last else [])


def _wrapped(head: str, words: str) -> list[str]:
    first, *more = textwrap.wrap(words, max(_WIDTH - len(head), 40)) or [""]
    return [(head + first).rstrip(), *(" " * len(head) + line for line in more)]


def _estimate(log_value: float | None, rel_error: float | None) -> str:
    return "–" if log_value is None else with_percent(log_value, rel_error)


def _on_the_step(record: Record, plan: Plan) -> tuple[text.Rows, str]:
    tried = plan.search.tried if plan.search else ()
    rows = [
        (f"{each.step:.3g}", each.scheme, _estimate(each.log_value, each.rel_error), each.note)
        for each in tried
    ]
    rows[:0] = [("step", "scheme", "its pilots", "note")] if rows else []
    if record.goal.timeless:
        return [], "There is none, since the problem has no time."
    if record.goal.exact:
        return [], "There is none, since the model is simulated exactly."
    if not record.goal.continuous:
        words = f"The step {plan.step:g} was given, so the answer is for that chain."
        if rows:
            found = "converged" if plan.limit else "did not converge within its share of the work"
            words += f" The step check above, for the SDE itself, {found}."
        return rows, words
    if plan.search is None:
        return rows, "The job ended before a step was chosen."
    cut = "" if plan.search.finished else " A time limit cut this search short; a resume ends it."
    return rows, f"The runs take the step {plan.step:.3g}.{cut}"


def _on_the_sampler(plan: Plan) -> tuple[text.Rows, str]:
    method = plan.method
    rows = [
        (e.name, _estimate(e.log_probability, e.rel_error), _cost(e.cost), e.note)
        for e in plan.tried
    ]
    head = [("candidate", "its pilots", "cost", "note")] if rows else []
    if not plan.ready:
        return head + rows, "The job ended before a sampler was chosen."
    words = f"Chosen: {method.title}" + (f", since {plan.why}." if plan.why else ".")
    if method.guide_step and method.guide_step != plan.step:
        words += f" It was built and tried at the step {method.guide_step:.3g}."
    if rows:
        words += " A cost is the number of steps that an error of 100% would take."
    return head + rows, words


def _cost(cost: float | None) -> str:
    return count(cost) if cost and math.isfinite(cost) else "–"


def _on_the_work(record: Record) -> Iterator[Sequence[str]]:
    spent = [each for part in record.parts for each in part.plan.spent]
    spent += [Spent("runs that do not count, and their set-up", e.steps) for e in record.superseded]
    runs = Spent(
        f"{record.tally.runs:,} runs", int(record.tally.run_steps.sum()), record.run_seconds
    )
    spent += [runs, Spent("in all", record.steps, record.seconds)]
    for purpose in dict.fromkeys(each.purpose for each in spent):
        own = [each for each in spent if each.purpose == purpose]
        times = [each.seconds for each in own if each.seconds is not None]
        steps = sum(each.steps for each in own)
        yield purpose, f"{count(steps)} steps", f"{sum(times):.1f} s" if times else ""
