"""A generated kernel, written out for people."""

from collections import Counter
from collections.abc import Mapping

from tailsplit._base.errors import InputError, quoted, suggestion
from tailsplit._dynamics.chain import Chain
from tailsplit._engines.score import FormulaScore
from tailsplit._engines.vector.splitting import SplittingKernel
from tailsplit._formula.expr import Expr, walk
from tailsplit._native.machine import assembly

_FORMS = ("text", "llvm", "assembly")
_SIGNS = {
    "add": "+",
    "sub": "-",
    "mul": "*",
    "div": "/",
    "pow": "^",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "and": "and",
    "or": "or",
}
_TITLES = {
    "move": "each step",
    "rank": "each look at the score",
    "settle": "after a chunk of steps",
}


def listing(chain: Chain, score: FormulaScore, form: str) -> str:
    if form not in _FORMS:
        raise InputError(f"unknown form {quoted(form)}{suggestion(form, _FORMS)}")
    kernel = SplittingKernel(chain, score)
    if form != "text":
        return kernel.text if form == "llvm" else assembly(kernel.text)
    lines = [
        f"{kernel.lanes} lanes. The engine's own names begin with #. A block assigns all at once."
    ]
    for name, assignments in vars(kernel.programs).items():
        lines += ["", f"{_TITLES[name]}:", *_block(assignments)] if assignments else []
    return "\n".join(lines)


def _block(assignments: Mapping[Expr, Expr]) -> list[str]:
    """What is used twice, or is long, gets a line of its own."""
    nodes = walk(assignments.values())
    uses = Counter(arg for each in nodes for arg in each.args)
    words: dict[Expr, str] = {}
    lines: list[str] = []
    for each in nodes:
        args = [words[arg] for arg in each.args]
        if not args:
            words[each] = f"{each.value:g}" if each.op == "number" else str(each.value)
            continue
        infix = f"({f' {_SIGNS.get(each.op)} '.join(args)})"
        words[each] = infix if each.op in _SIGNS else f"{each.op}({', '.join(args)})"
        if uses[each] > 1 or len(words[each]) > 70:
            lines.append(f"  #{len(lines) + 1} = {words[each]}")
            words[each] = f"#{len(lines)}"
    return lines + [f"  {target.value} <- {words[value]}" for target, value in assignments.items()]
