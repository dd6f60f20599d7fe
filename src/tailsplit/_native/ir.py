"""A small writer of LLVM's text format, in which every value is a vector of lanes."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

_SUFFIX = {"double": "f64", "float": "f32", "i32": "i32", "i64": "i64"}
_REAL = ("double", "float")


class Module:
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.parts: dict[str, str] = {}  # declarations and definitions, by name

    def vector(self, element: str) -> str:
        return f"<{self.lanes} x {element}>"

    def text(self) -> str:
        return "\n".join(self.parts.values())


class Function:
    """The body of one function, written line by line."""

    def __init__(self, module: Module, name: str, head: str) -> None:
        self.module, self.name = module, name
        self.lines = [f"define {head} {{", "entry:"]
        self.block = "entry"
        self._count, self._registers = 0, list[str]()

    def fresh(self, stem: str = "v") -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def do(self, instruction: str) -> None:
        self.lines.append(f"  {instruction}")

    def let(self, instruction: str) -> str:
        name = f"%{self.fresh()}"
        self.do(f"{name} = {instruction}")
        return name

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def close(self, result: str = "void") -> None:
        self.do(f"ret {result}")
        self.module.parts[self.name] = "\n".join(
            [*self.lines[:2], *self._registers, *self.lines[2:], "}"]
        )

    def value(self, element: str, instruction: str) -> Vector:
        return Vector(self, element, self.let(instruction))

    def constant(self, element: str, number: float) -> Vector:
        if element in _REAL:
            exact = float(np.float32(number)) if element == "float" else number
            text = "0x" + struct.pack(">d", exact).hex()
        else:
            text = str(int(number))
        return Vector(self, element, f"<{', '.join([f'{element} {text}'] * self.module.lanes)}>")

    def spread(self, element: str, scalar: str) -> Vector:
        kind = self.module.vector(element)
        first = self.let(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        zeros = f"{self.module.vector('i32')} zeroinitializer"
        return self.value(element, f"shufflevector {kind} {first}, {kind} poison, {zeros}")

    def address(self, element: str, pointer: str, row: int | str) -> str:
        return self.let(f"getelementptr {self.module.vector(element)}, ptr {pointer}, i64 {row}")

    def load(self, element: str, pointer: str, row: int | str) -> Vector:
        address = self.address(element, pointer, row)
        return self.value(element, f"load {self.module.vector(element)}, ptr {address}, align 4")

    def store(self, value: Vector, pointer: str, row: int | str) -> None:
        self.do(f"store {value}, ptr {self.address(value.element, pointer, row)}, align 4")

    def register(self, value: Vector) -> str:
        """A place that holds this value for now, and that LLVM will keep in a register."""
        name = f"%{self.fresh()}"
        self._registers.append(f"  {name} = alloca {value.kind}")
        self.store(value, name, 0)
        return name

    def word(self, pointer: str, index: int | str) -> str:
        """One i64, which is the same for all lanes."""
        return self.let(
            f"load i64, ptr {self.let(f'getelementptr i64, ptr {pointer}, i64 {index}')}"
        )

    @contextmanager
    def unless_zero(self, number: str) -> Iterator[None]:
        inside, after = self.fresh("then"), self.fresh("after")
        self.do(f"br i1 {self.let(f'icmp ne i64 {number}, 0')}, label %{inside}, label %{after}")
        self.label(inside)
        yield
        self.do(f"br label %{after}")
        self.label(after)

    @contextmanager
    def repeat(self, count: int | str) -> Iterator[str]:
        """A loop that runs `count` times, at least once. Yields its counter."""
        before, head, after = self.block, self.fresh("loop"), self.fresh("after")
        self.do(f"br label %{head}")
        self.label(head)
        index, place = f"%{self.fresh('i')}", len(self.lines)
        yield index
        following = self.let(f"add i64 {index}, 1")
        phi = f"  {index} = phi i64 [0, %{before}], [{following}, %{self.block}]"
        self.lines.insert(place, phi)
        more = self.let(f"icmp slt i64 {following}, {count}")
        self.do(f"br i1 {more}, label %{head}, label %{after}")
        self.label(after)


@dataclass(frozen=True)
class Vector:
    function: Function
    element: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def kind(self) -> str:
        return self.function.module.vector(self.element)

    def like(self, other: Vector | float) -> Vector:
        return other if isinstance(other, Vector) else self.function.constant(self.element, other)

    def apply(self, op: str, other: Vector | float, element: str | None = None) -> Vector:
        return self.function.value(element or self.element, f"{op} {self}, {self.like(other).name}")

    def __add__(self, other: Vector | float) -> Vector:
        return self.apply("fadd" if self.element in _REAL else "add", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self.apply("fsub" if self.element in _REAL else "sub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self.apply("fmul" if self.element in _REAL else "mul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self.apply("fdiv", other)

    def __neg__(self) -> Vector:
        return self.function.value(self.element, f"fneg {self}")

    def __and__(self, other: Vector | int) -> Vector:
        return self.apply("and", other)

    def __or__(self, other: Vector | int) -> Vector:
        return self.apply("or", other)

    def __xor__(self, other: Vector | int) -> Vector:
        return self.apply("xor", other)

    def __lshift__(self, bits: int) -> Vector:
        return self.apply("shl", bits)

    def __rshift__(self, bits: int) -> Vector:
        return self.apply("lshr", bits)

    def test(self, predicate: str, other: Vector | float) -> Vector:
        return self.apply(f"{'fcmp' if self.element in _REAL else 'icmp'} {predicate}", other, "i1")

    def choose(self, yes: Vector, no: Vector | float) -> Vector:
        return self.function.value(yes.element, f"select {self}, {yes}, {yes.like(no)}")

    def cast(self, op: str, element: str) -> Vector:
        return self.function.value(
            element, f"{op} {self} to {self.function.module.vector(element)}"
        )

    def bits(self, element: str) -> Vector:
        return self.cast("bitcast", element)

    def mask(self) -> str:
        """The lanes of a condition as the bits of one i64."""
        width = f"i{self.function.module.lanes}"
        return self.function.let(
            f"zext {width} {self.function.let(f'bitcast {self} to {width}')} to i64"
        )

    def intrinsic(self, name: str, *others: Vector | float) -> Vector:
        module = self.function.module
        full = f"@llvm.{name}.v{module.lanes}{_SUFFIX[self.element]}"
        args = [self, *map(self.like, others)]
        module.parts[full] = f"declare {self.kind} {full}({', '.join(a.kind for a in args)})"
        return self.function.value(
            self.element, f"call {self.kind} {full}({', '.join(map(str, args))})"
        )

    def fma(self, factor: Vector | float, addend: Vector | float) -> Vector:
        return self.intrinsic("fmuladd", factor, addend)

    def clip(self, low: Vector | float, high: Vector | float) -> Vector:
        """NaN becomes `low`."""
        raised = self.test("ogt", low).choose(self, low)
        return raised.test("olt", high).choose(raised, high)

    def polynomial(self, coefficients: Sequence[float]) -> Vector:
        """Horner's rule; the constant term comes first."""
        value = self.like(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            value = value.fma(self, coefficient)
        return value
