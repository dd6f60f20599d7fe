"""Turn simultaneous assignments `row = expression` into a vector function."""

from collections.abc import Mapping, Sequence

import numpy as np

from tailsplit._base import stopping
from tailsplit._formula.arrays import operator_of, spread
from tailsplit._formula.expr import Expr, rewrite, walk
from tailsplit._native.arrays.loops import Loops, work_of
from tailsplit._native.elementary import FUNCTIONS
from tailsplit._native.ir import Function, Module, Vector
from tailsplit._native.memory import Memory, Place, as_stored, as_used
from tailsplit._native.operations import multiply_out, operation

# LLVM's time grows faster than the size of a function, so long programs are cut into pieces.
PIECE = 250

_POINTERS = ("%state", "%input", "%output", "%constants", "%table", "%scratch")
SIGNATURE = ", ".join(f"ptr noalias {name}" for name in _POINTERS)


def size(roots: Sequence[Expr]) -> int:
    """Roughly the number of instructions that the expressions take."""
    return sum(_cost(each) for each in walk(roots, lambda e: e.varies))


def _cost(each: Expr) -> int:
    if not each.varies:
        return 0
    if each.op == "apply":
        return work_of(operator_of(each))
    return each.size * (25 if each.op in FUNCTIONS else 1)


class Writer:
    """Writes programs into one module. They share the constants, the table and the scratch rows.

    Whatever holds no variable is data, computed outside. So a new value of a parameter gives
    the same code.
    """

    def __init__(self, lanes: int, places: Mapping[Expr, Place], table: str = "double") -> None:
        self.module, self.places, self.table = Module(lanes), places, table
        self.memory, self.scratch_rows = Memory(places, table), 1
        self.constants = self.memory.constants

    def assign(self, name: str, values: Mapping[Expr, Expr]) -> None:
        """To the places of these variables."""
        self.program(name, [(self.places[x], spread(new, x.size)) for x, new in values.items()])

    def call(self, f: Function, name: str, **pointers: str) -> None:
        args = ", ".join(f"ptr {pointers.get(each[1:], each)}" for each in _POINTERS)
        f.do(f"call void @{name}({args})")

    def program(self, name: str, assignments: Sequence[tuple[Place, Expr]]) -> None:
        roots = rewrite([value for _, value in assignments], multiply_out)
        targets = [place for place, _ in assignments]
        nodes = walk(roots, lambda e: e.varies)
        if any(each.size > 1 or each.op == "operator" for each in nodes):
            f = Function(self.module, name, f"internal void @{name}({SIGNATURE}) noinline")
            rows = Loops(f, self.memory, nodes).write(list(zip(targets, roots, strict=True)))
            self.scratch_rows = max(self.scratch_rows, rows)
            return f.close()
        pieces: list[list[Expr]] = [[]]
        load = 0
        for each in nodes:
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
                    part.store(as_stored(known[each]), "%scratch", shared[each])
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
            value = f.load("double", "%scratch", shared[each]) if each in shared else None
            known[each] = as_used(each, value or self.memory.read(f, each))
        return known[each]

    def _compute(
        self, f: Function, piece: list[Expr], shared: Mapping[Expr, int], inline: bool
    ) -> dict[Expr, Vector]:
        known: dict[Expr, Vector] = {}
        for each in piece:
            args = [self._fetch(f, arg, known, shared) for arg in each.args]
            known[each] = operation(f, each, args, self.table, inline)
        return known


def element_of(table: np.ndarray) -> str:
    return "float" if table.dtype == np.float32 else "double"
