"""A NumPy generator whose draws are made from normals that we supply."""

from collections.abc import Callable

import numpy as np

from tailsplit._base.users import Given
from tailsplit._model.simulators.laws import LAWS, Law
from tailsplit._model.tracing import Symbol

# From the name of a law and a shape to standard normals; or to None, which leaves it to NumPy.
Supply = Callable[[str, tuple[int, ...]], Given]


class Supplied(np.random.Generator):
    """Every method that is not in LAWS is NumPy's own, and draws from `bits`."""

    def __init__(self, bits: np.random.BitGenerator, supply: Supply) -> None:
        super().__init__(bits)
        self._supply = supply


def heated(rng: np.random.Generator, heat: float) -> Supplied:
    """With its normals so many times as wide."""
    return Supplied(rng.bit_generator, lambda law, shape: heat * rng.standard_normal(shape))


def _shape(size: Given, arguments: list[Given]) -> tuple[int, ...]:
    """Raises ValueError or TypeError where NumPy would."""
    shapes = [each.shape for each in arguments if type(each) is np.ndarray]
    if size is None:
        return np.broadcast_shapes(*shapes) if shapes else ()
    shape = (size,) if type(size) is int else np.broadcast_shapes(size)
    if min(shape, default=0) < 0 or (shapes and np.broadcast_shapes(shape, *shapes) != shape):
        raise ValueError
    return shape


def _is_valid(law: Law, arguments: list[Given]) -> bool:
    if any(isinstance(x, Symbol) or getattr(x, "dtype", None) == "O" for x in arguments):
        return True
    valid = law.valid(*arguments)
    return valid is True or bool(np.all(valid))


def _method(name: str, law: Law) -> Callable[..., Given]:
    own, names = getattr(np.random.Generator, name), (*law.arguments, "size")
    defaults = law.arguments | {"size": None}
    known = {*names, *(["dtype"] if "dtype" in own.__doc__.partition(")")[0] else [])}

    def draw(self: Supplied, *args: Given, **named: Given) -> Given:
        given: dict[str, Given] = defaults | dict(zip(names, args, strict=False)) | named
        dtype, size = given.pop("dtype", None), given.pop("size")
        try:
            if len(args) > len(names) or not known.issuperset(named):
                raise TypeError
            arguments = [
                x if type(x) in (float, int, Symbol) else np.asarray(x) + 0 for x in given.values()
            ]
            shape = _shape(size, arguments)
            z = self._supply(name, shape) if not arguments or _is_valid(law, arguments) else None
        except (TypeError, ValueError):
            z = None
        if z is None:
            return own(self, *args, **named)
        value = law.value(z, *arguments)
        if dtype is not None and np.dtype(dtype) != float:
            value = np.asarray(value, dtype)
            value = np.minimum(value, 1 - np.finfo(dtype).epsneg) if name == "random" else value
        return np.asarray(value).item() if size is None and not shape else np.asarray(value)

    return draw


for _name, _law in LAWS.items():
    setattr(Supplied, _name, _method(_name, _law))
