"""Turn simultaneous assignments `row = expression` into a vector function."""

import sys
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from tailsplit._base import stopping
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import CONDITIONS, ZERO, Expr, lift, node, rewrite, walk
from tailsplit._native.elementary import FUNCTIONS
from tailsplit._native.ir import Function, Module, Vector

# LLVM's time grows faster than the size of a function, so long programs are cut into pieces.
PIECE = 250

# Where a value lives: the name of a pointer, the type of its elements, and a row.
Place = tuple[str, str, int]
ENTRY = "entry"  # in place of a type: one number of the table, for all lanes
_POINTERS = ("%state", "%input", "%output", "%constants", "%table", "%scratch")
SIGNATURE = ", ".join(f"ptr noalias {name}" for name in _POINTERS)

_SIMPLE: dict[str, Callable[..., Vector]] = {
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


def _multiply_out(each: Expr) -> Expr:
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


def size(roots: Sequence[Expr]) -> int:
    """Roughly the number of instructions that the expressions take."""
    return sum(_cost(each) for each in walk(roots, lambda e: e.varies))


def _cost(each: Expr) -> int:
    return 0 if not each.varies else 25 if each.op in FUNCTIONS else 1


class Writer:
    """Writes programs into one module. They share the constants, the table and the scratch rows.

    Whatever holds no variable is data, computed outside. So a new value of a parameter gives
    the same code.
    """

    def __init__(self, lanes: int, places: Mapping[Expr, Place], table: str = "double") -> None:
        self.module, self.places, self.table = Module(lanes), places, table
        self.slots: dict[Expr, int] = {}
        self.scratch_rows = 1

    def constants(self, values: Mapping[Expr, float]) -> np.ndarray:
        """A series stands behind all others, and its slot says where."""
        head, size = evaluate(list(self.slots), values), len(self.slots) + 1
        tail = [each.value.numbers for each in self.slots if each.op == "series"]
        for slot in (slot for each, slot in self.slots.items() if each.op == "series"):
            head[slot], size = size, size + len(head[slot])
        return np.concatenate([np.array([*head, 0.0], dtype=float), *tail])

    def call(self, f: Function, name: str, **pointers: str) -> None:
        args = ", ".join(f"ptr {pointers.get(each[1:], each)}" for each in _POINTERS)
        f.do(f"call void @{name}({args})")

    def program(self, name: str, assignments: Sequence[tuple[Place, Expr]]) -> None:
        roots = rewrite([value for _, value in assignments], _multiply_out)
        targets = [place for place, _ in assignments]
        pieces: list[list[Expr]] = [[]]
        load = 0
        for each in walk(roots, lambda e: e.varies):
            if each.varies and each.args:
                if load > PIECE:
                    pieces.append([])
                    load = 0
                pieces[-1].append(each)
                load += _cost(each)
        f = Function(self.module, name, f"internal void @{name}({SIGNATURE}) alwaysinline")
        if len(pieces) == 1:
            known = self._compute(f, pieces[0], {}, inline=True)
            results = [self._fetch(f, root, known, {}) for root in roots]
            for (pointer, _, row), result in zip(targets, results, strict=True):
                f.store(result, pointer, row)
        else:
            self._in_pieces(f, pieces, roots, targets)
        f.close()

    def _in_pieces(
        self, f: Function, pieces: list[list[Expr]], roots: list[Expr], targets: list[Place]
    ) -> None:
        """Values pass between pieces through scratch rows; the results wait in the first rows."""
        home = {each: index for index, piece in enumerate(pieces) for each in piece}
        results: dict[int, list[int]] = {}
        for row, root in enumerate(roots):
            results.setdefault(home.get(root, 0), []).append(row)
        shared: dict[Expr, int] = {}
        for each, index in home.items():
            for arg in each.args:
                if home.get(arg, index) != index:
                    shared.setdefault(arg, len(roots) + len(shared))
        self.scratch_rows = max(self.scratch_rows, len(roots) + len(shared))
        for index, piece in enumerate(pieces):
            stopping.check()
            name = f"{f.name}{index}"
            part = Function(self.module, name, f"internal void @{name}({SIGNATURE}) noinline")
            known = self._compute(part, piece, shared, inline=False)
            for each in piece:
                if each in shared:
                    value = known[each]
                    if each.op in CONDITIONS:
                        value = value.choose(part.constant("double", 1.0), 0.0)
                    part.store(value, "%scratch", shared[each])
            for row in results.get(index, []):
                part.store(self._fetch(part, roots[row], known, shared), "%scratch", row)
            part.close()
            self.call(f, name)
        first = 0
        for row, (pointer, _, target) in enumerate(targets):
            if targets[row + 1 : row + 2] != [(pointer, "double", target + 1)]:
                source = f.address("double", "%scratch", first)
                destination = f.address("double", pointer, targets[first][2])
                with f.repeat(row + 1 - first) as index_name:
                    f.store(f.load("double", source, index_name), destination, index_name)
                first = row + 1

    def _fetch(
        self, f: Function, each: Expr, known: dict[Expr, Vector], shared: Mapping[Expr, int]
    ) -> Vector:
        if each not in known:
            if not each.varies:
                slot = self.slots.setdefault(each, len(self.slots))
                address = f.let(f"getelementptr double, ptr %constants, i64 {slot}")
                value = f.spread("double", f.let(f"load double, ptr {address}"))
            elif each in shared:
                value = f.load("double", "%scratch", shared[each])
            else:
                pointer, element, row = self.places[each]
                value = _widened(
                    self._entry(f, row) if element == ENTRY else f.load(element, pointer, row)
                )
            known[each] = value.test("one", 0.0) if each.op in CONDITIONS else value
        return known[each]

    def _entry(self, f: Function, index: int | str) -> Vector:
        address = f.let(f"getelementptr {self.table}, ptr %table, i64 {index}")
        return f.spread(self.table, f.let(f"load {self.table}, ptr {address}"))

    def _compute(
        self, f: Function, piece: list[Expr], shared: Mapping[Expr, int], inline: bool
    ) -> dict[Expr, Vector]:
        known: dict[Expr, Vector] = {}
        for each in piece:
            args = [self._fetch(f, arg, known, shared) for arg in each.args]
            if each.op == "load" and each.args[0] is ZERO:
                known[each] = _widened(self._entry(f, self._offset(f, args[1])))
            elif each.op == "load":
                known[each] = _widened(self._gather(f, self.table, args[0], args[1]))
            elif each.op == "entry":
                known[each] = self._gather(f, "double", args[1], args[0], "%constants")
            elif each.op == "between":
                known[each] = self._between(f, *args)
            elif each.op in _SIMPLE:
                known[each] = _SIMPLE[each.op](*args)
            else:
                known[each] = FUNCTIONS[each.op](*args) if inline else self._outlined(each.op, args)
        return known

    def _outlined(self, op: str, args: list[Vector]) -> Vector:
        kind, name = args[0].kind, f"vector_{op}"
        if name not in self.module.parts:
            signature = ", ".join(f"{kind} %a{index}" for index in range(len(args)))
            f = Function(self.module, name, f"internal {kind} @{name}({signature}) noinline")
            f.close(str(FUNCTIONS[op](*(Vector(f, "double", f"%a{i}") for i in range(len(args))))))
        return args[0].function.value("double", f"call {kind} @{name}({', '.join(map(str, args))})")

    def _between(self, f: Function, index: Vector, offset: Vector, part: Vector) -> Vector:
        """Two neighbouring floats are read as one double, which halves the loads."""
        assert self.table == "float"
        both = self._gather(f, "double", index, offset).bits("i64")
        halves = (both, both >> 32) if sys.byteorder == "little" else (both >> 32, both)
        a, b = (_widened(half.cast("trunc", "i32").bits("float")) for half in halves)
        return (b - a).fma(part, a)

    def _offset(self, f: Function, offset: Vector) -> str:
        return f.let(f"fptosi double {f.let(f'extractelement {offset}, i32 0')} to i64")

    def _gather(
        self, f: Function, element: str, index: Vector, offset: Vector, array: str = "%table"
    ) -> Vector:
        """What stands at array[index + offset], where the offset is the same in every lane."""
        module, stored = self.module, self.table if array == "%table" else "double"
        base = f.let(f"getelementptr {stored}, ptr {array}, i64 {self._offset(f, offset)}")
        pointers = f.let(f"getelementptr {stored}, ptr {base}, {index.cast('fptosi', 'i32')}")
        kind, addresses, mask = (module.vector(each) for each in (element, "ptr", "i1"))
        lanes = module.lanes
        name = f"@llvm.masked.gather.v{lanes}f{32 if element == 'float' else 64}.v{lanes}p0"
        module.parts[name] = f"declare {kind} {name}({addresses}, i32, {mask}, {kind})"
        args = f"{addresses} {pointers}, i32 4, {f.constant('i1', 1)}, {kind} poison"
        return f.value(element, f"call {kind} {name}({args})")


def _widened(value: Vector) -> Vector:
    return value.cast("fpext", "double") if value.element == "float" else value


def element_of(table: np.ndarray) -> str:
    return "float" if table.dtype == np.float32 else "double"
