"""One operation of an expression, on vectors of lanes."""

import sys
from collections.abc import Callable

from tailsplit._formula.expr import ZERO, Expr, lift, node
from tailsplit._native.elementary import FUNCTIONS
from tailsplit._native.ir import Function, Vector

SIMPLE: dict[str, Callable[..., Vector]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "neg": lambda a: -a,
    "fma": lambda a, b, c: a.fma(b, c),
    "sqrt": lambda a: a.intrinsic("sqrt"),
    "abs": lambda a: a.intrinsic("fabs"),
    "floor": lambda a: a.intrinsic("floor"),
    "sign": lambda a: a.test("one", 0.0).choose(a.like(1.0).intrinsic("copysign", a), a + 0.0),
    "min": lambda a, b: (a.test("olt", b) | a.test("uno", a)).choose(a, b),
    "max": lambda a, b: (a.test("ogt", b) | a.test("uno", a)).choose(a, b),
    "clip": lambda a, low, high: a.clip(low, high),
    "where": lambda c, a, b: c.choose(a, b),
    "gt": lambda a, b: a.test("ogt", b),
    "ge": lambda a, b: a.test("oge", b),
    "eq": lambda a, b: a.test("oeq", b),
    "not": lambda a: a ^ 1,
    "and": lambda a, b: a & b,
    "or": lambda a, b: a | b,
}


def multiply_out(each: Expr) -> Expr:
    """Small whole powers become products."""
    if each.op != "pow" or not each.varies or each.args[1].op != "number":
        return each
    base, exponent = each.args[0], each.args[1].value
    if exponent == 0.5:
        return node("sqrt", base)
    if exponent != round(exponent) or abs(exponent) > 32:
        return each
    product = lift(1.0)
    for bit in f"{abs(round(exponent)):b}":
        product = product * product * (base if bit == "1" else 1.0)
    return product if exponent >= 0 else 1 / product


def operation(f: Function, each: Expr, args: list[Vector], table: str, inline: bool) -> Vector:
    """`table` is the type of the table's entries."""
    if each.op == "load" and each.args[0] is ZERO:
        return widened(entry(f, table, "%table", _offset(f, args[1])))
    if each.op == "load":
        return widened(_gather(f, table, args[0], args[1], table))
    if each.op == "entry":
        return _gather(f, "double", args[1], args[0], "double", "%constants")
    if each.op == "between":
        assert table == "float"
        return _between(f, *args)
    if each.op in SIMPLE:
        return SIMPLE[each.op](*args)
    return FUNCTIONS[each.op](*args) if inline else _outlined(each.op, args)


def entry(f: Function, element: str, array: str, index: int | str) -> Vector:
    """One number, for all lanes."""
    address = f.let(f"getelementptr {element}, ptr {array}, i64 {index}")
    return f.spread(element, f.let(f"load {element}, ptr {address}"))


def widened(value: Vector) -> Vector:
    return value.cast("fpext", "double") if value.element == "float" else value


def _outlined(op: str, args: list[Vector]) -> Vector:
    kind, name, module = args[0].kind, f"vector_{op}", args[0].function.module
    if name not in module.parts:
        signature = ", ".join(f"{kind} %a{index}" for index in range(len(args)))
        f = Function(module, name, f"internal {kind} @{name}({signature}) noinline")
        f.close(str(FUNCTIONS[op](*(Vector(f, "double", f"%a{i}") for i in range(len(args))))))
    return args[0].function.value("double", f"call {kind} @{name}({', '.join(map(str, args))})")


def _between(f: Function, index: Vector, offset: Vector, part: Vector) -> Vector:
    """Two neighbouring floats are read as one double, which halves the loads."""
    both = _gather(f, "double", index, offset, "float").bits("i64")
    halves = (both, both >> 32) if sys.byteorder == "little" else (both >> 32, both)
    a, b = (widened(half.cast("trunc", "i32").bits("float")) for half in halves)
    return (b - a).fma(part, a)


def _offset(f: Function, offset: Vector) -> str:
    return f.let(f"fptosi double {f.let(f'extractelement {offset}, i32 0')} to i64")


def _gather(
    f: Function, element: str, index: Vector, offset: Vector, stored: str, array: str = "%table"
) -> Vector:
    """What stands at array[index + offset], where the offset is the same in every lane."""
    module = f.module
    base = f.let(f"getelementptr {stored}, ptr {array}, i64 {_offset(f, offset)}")
    pointers = f.let(f"getelementptr {stored}, ptr {base}, {index.cast('fptosi', 'i32')}")
    kind, addresses, mask = (module.vector(each) for each in (element, "ptr", "i1"))
    lanes = module.lanes
    name = f"@llvm.masked.gather.v{lanes}f{32 if element == 'float' else 64}.v{lanes}p0"
    module.parts[name] = f"declare {kind} {name}({addresses}, i32, {mask}, {kind})"
    args = f"{addresses} {pointers}, i32 4, {f.constant('i1', 1)}, {kind} poison"
    return f.value(element, f"call {kind} {name}({args})")
