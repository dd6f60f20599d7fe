"""A NumPy generator whose draws are made from normals that we supply."""

from collections.abc import Callable, Sequence

import numpy as np

from tailsplit._base.laws import LAWS, Law
from tailsplit._base.users import Given
from tailsplit._dynamics.tracing import Symbol

Shape = tuple[int, ...]
_PLAIN = frozenset({float, int, np.float64})
_SEED = 2**12  # a whole number above this is taken for one
_PASSING = """integers choice geometric hypergeometric logseries negative_binomial zipf multinomial
dirichlet f noncentral_chisquare noncentral_f vonmises wald"""
# From the name of a law and a shape to standard normals; or to None, which leaves it to NumPy.
Supply = Callable[[str, Shape], Given]


class Bits(np.random.SFC64):
    """The quickest of all to seed. What it spawns follows from its present state."""

    def spawn(self, n_children: int) -> list["Bits"]:
        return [Bits(self.random_raw(4)) for _ in range(n_children)]

    def jumped(self, jumps: int = 1) -> "Bits":
        return self.spawn(1)[0]


class Supplied(np.random.Generator):
    """Every method that is not in LAWS is NumPy's own, and draws from `bits`."""

    def __init__(self, bits: np.random.BitGenerator, supply: Supply = lambda *_: None) -> None:
        super().__init__(bits)
        self._supply = supply


def has_drawn(rng: np.random.Generator) -> bool:
    """Whether any draw has passed through to its `Bits(0)`. It can be asked once."""
    return bool(rng.bit_generator.random_raw() != Bits(0).random_raw())


def heated(rng: np.random.Generator, heat: float) -> Supplied:
    """With its normals so many times as wide."""
    return Supplied(rng.bit_generator, lambda law, shape: heat * rng.standard_normal(shape))


def _general(law: Law, size: Given, given: Sequence[Given]) -> tuple[list[Given], Shape | None]:
    """The arguments as arrays, and the shape of the draws; None where NumPy would refuse them."""
    try:
        arguments = [x if isinstance(x, Symbol) else np.asarray(x) + 0 for x in given]
        shape = np.broadcast_shapes(
            *(x.shape for x in arguments), *([] if size is None else [size])
        )
        fits = size is None or shape == np.broadcast_shapes(size)
        symbolic = any(np.asarray(x).dtype == object for x in given)
        return arguments, shape if fits and (symbolic or np.all(law.valid(*arguments))) else None
    except (TypeError, ValueError):
        return [], None


def _method(name: str, law: Law) -> Callable[..., Given]:
    own, count = getattr(np.random.Generator, name), len(law.arguments)
    names, defaults = (*law.arguments, "size"), (*law.arguments.values(), None)
    typed = name in ("random", "standard_normal", "standard_exponential", "standard_gamma")

    def draw(self: Supplied, *args: Given, **named: Given) -> Given:
        given, rest = args + defaults[len(args) :], dict(named)
        if named:
            given = args + tuple(map(rest.pop, names[len(args) :], defaults[len(args) :]))
        dtype = np.dtype(rest.pop("dtype")) if typed and "dtype" in rest else None
        if rest or len(args) > len(names):
            return own(self, *args, **named)
        arguments: Sequence[Given] = given[:count]
        shape: Shape | None = () if (size := given[count]) is None else (size,)
        simple = size is None or (type(size) is int and size >= 0)
        if not (simple and _PLAIN.issuperset(map(type, arguments)) and law.valid(*arguments)):
            arguments, shape = _general(law, size, arguments)
        if shape is None or (z := self._supply(name, shape)) is None:
            return own(self, *args, **named)
        value = law.value(z, *arguments)
        if dtype is not None and dtype != np.float64:
            value = np.asarray(value, dtype)
            value = np.minimum(value, 1 - np.finfo(dtype).epsneg) if name == "random" else value
        if size is None and not shape:
            return value if type(value) is float else np.asarray(value).item()
        return np.asarray(value)

    return draw


for _name, _law in LAWS.items():
    setattr(Supplied, _name, _method(_name, _law))


class Watched(Supplied):
    """It also tells the supply of each draw that passes through, unless that looks like a seed."""


def _watched(name: str) -> Callable[..., Given]:
    def draw(self: Watched, *args: Given, **named: Given) -> Given:
        value = getattr(np.random.Generator, name)(self, *args, **named)
        if name != "integers" or np.max(value, initial=0) < _SEED:
            self._supply(name, np.shape(value))
        return value

    return draw


for _name in _PASSING.split():
    setattr(Watched, _name, _watched(_name))
