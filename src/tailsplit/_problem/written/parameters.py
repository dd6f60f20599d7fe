"""Parameters, which are numbers, lists, tables or random; and indices."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tailsplit._base import limits
from tailsplit._base.errors import InputError, NotWholeError, located, quoted
from tailsplit._base.users import Given
from tailsplit._formula.expr import Expr, is_fixed, parameter, variable
from tailsplit._formula.text.names import Names
from tailsplit._formula.text.subscripts import Bound
from tailsplit._problem.starts import Law, law_in, law_of, refuse_unknown_law
from tailsplit._problem.values import as_formula, by_name, in_order_of_use, value_of, words_in
from tailsplit._problem.written.forcing import curve_of

_MOST_AXES = 4


@dataclass
class Parameters:
    numbers: dict[str, float] = field(default_factory=dict)
    random: dict[str, Law] = field(default_factory=dict)  # each is a variable that never moves
    names: Names = field(default_factory=Names)

    def number(self, value: Given, bound: Bound | None = None) -> float:
        formula = as_formula(value, self.names, bound)
        if not is_fixed(formula, self.names.values):
            raise InputError(
                f"{quoted(value)} must be a fixed number, and reads a random parameter"
            )
        return value_of(formula, self.names.values)


def read_parameters(formulas: Mapping[str, Given], indices: Given, periodic: Given) -> Parameters:
    """Parameters may be formulas in one another."""
    if not isinstance(periodic, bool):
        raise InputError(f"periodic must be true or false, not {quoted(periodic)}")
    values: dict[Expr, float] = {}
    found = Parameters(names=Names({name: parameter(name) for name in formulas}, values, periodic))
    meanings = found.names.meanings
    laws = {name: law_in(text, formulas.keys() - {name}) for name, text in formulas.items()}
    uses = {name: words_in(law[1] if law else formulas[name]) for name, law in laws.items()}
    for name in in_order_of_use(uses):
        with located(f"parameter {name}"):
            given = _unquoted(formulas[name])
            if isinstance(given, list | tuple):
                meanings[name] = _array(given, found)
            elif isinstance(given, Mapping):
                meanings[name] = curve_of(given)
            elif laws[name]:
                found.random[name], meanings[name] = law_of(given, found.number, ()), variable(name)
            elif (formula := _formula(given, found.names)).varies:
                meanings[name] = formula
            else:
                values[parameter(name)] = value_of(formula, values)
    found.numbers = {
        name: values[parameter(name)] for name in formulas if parameter(name) in values
    }
    for name, text in by_name("index", indices).items():
        with located(f"index {name}"):
            if name in meanings:
                raise InputError(f'"{name}" is defined twice')
            meanings[name] = _range(text, found)
    return found


def _formula(given: Given, names: Names) -> Expr:
    try:
        return as_formula(given, names)
    except InputError:
        refuse_unknown_law(given, names.meanings)
        raise


def _unquoted(given: Given) -> Given:
    """A list that came as text, from a command line."""
    if isinstance(given, str) and given.lstrip().startswith("["):
        try:
            return json.loads(given)
        except (ValueError, RecursionError):
            raise InputError(f"{quoted(given)} is not a list of numbers") from None
    return given


def _array(given: Given, found: Parameters, depth: int = 0) -> np.ndarray:
    if not isinstance(given, list | tuple):
        plain = type(given) in (int, float) and abs(given) < 1e308
        return np.array(float(given) if plain else found.number(given))
    if not given or depth == _MOST_AXES:
        raise InputError(f"a list needs entries, and has {_MOST_AXES} axes at most")
    rows = [_array(each, found, depth + 1) for each in given]
    if len({row.shape for row in rows}) > 1:
        raise InputError("the rows of this list differ in length")
    return np.array(rows)


def _range(text: Given, found: Parameters) -> range:
    ends = text.replace("…", "..").replace("...", "..").split("..") if isinstance(text, str) else []
    if len(ends) != 2:
        raise InputError(f'write its first and last values, as in "1..N", not {quoted(text)}')
    first, last = map(found.number, ends)
    if last - first >= limits.VARIABLES or abs(first) > limits.STEPS:
        raise InputError(f"{first:g}..{last:g} is above the limit of {limits.VARIABLES:,} values")
    if not (first.is_integer() and last.is_integer() and first <= last):
        raise NotWholeError(f"{first:g}..{last:g} must be two whole numbers, the lower one first")
    return range(int(first), int(last) + 1)
