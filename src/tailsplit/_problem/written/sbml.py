"""From an SBML file to a network as text. What a network cannot say is refused by name."""

import math
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.parsers import expat

from tailsplit._base import limits
from tailsplit._base.errors import InputError, quoted
from tailsplit._problem.values import words_in
from tailsplit._problem.written.text_files import read_at_most

Node = Any  # an object of libSBML
_DEEPEST = 200  # elements, beyond which libSBML's recursion is not safe
_HARMLESS = ("layout", "render", "groups")  # packages that say nothing of the dynamics
_TAKEN = re.compile(r"t|T|dt|pi|dW(_?\d+)?(_t)?|__\w*|propensity|mass_action|and|or|not|where")
_SIGNS = {"plus": "+", "minus": "-", "times": "*", "divide": "/", "power": "^", "and": "and"}
_SIGNS |= {"or": "or", "eq": "==", "neq": "!=", "gt": ">", "geq": ">=", "lt": "<", "leq": "<="}
_SAME = ("abs", "exp", "ln", "floor", "max", "min", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS = {name: name for name in (*_SAME, "arcsin", "arccos", "arctan")} | {"ceiling": "ceil"}
_CONSTANTS = {"pi": "pi", "exponentiale": "math.e", "true": "(1 > 0)", "false": "(1 < 0)"}


class Network(NamedTuple):
    text: str
    start: dict[str, float | str]
    parameters: dict[str, float | str]


def read_sbml(path: str | os.PathLike[str]) -> Network:
    try:
        import libsbml
    except ImportError:
        raise InputError(
            'SBML needs python-libsbml: in the clone, run pip install ".[sbml]"'
        ) from None
    document = libsbml.readSBMLFromString(
        _safe(read_at_most(path, limits.SBML_BYTES, "an SBML file"))
    )
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            said = " ".join(error.getShortMessage().split())
            raise InputError(f"this is not valid SBML: line {error.getLine()}: {said}")
    if (model := document.getModel()) is None:
        raise InputError("this is not valid SBML: it has no model")
    if refused := list(dict.fromkeys(_unsupported(document, model))):
        raise InputError(f"a reaction network cannot have {'; '.join(refused[:5])}")
    return _Reader(libsbml, model).network()


def _safe(content: bytes) -> str:
    """Well-formed, with no way to name another file or to expand an entity."""
    parser, depth, encoding = expat.ParserCreate(), [0], ["utf-8-sig"]

    def refuse(*_: object) -> None:
        raise InputError(
            "it has a DOCTYPE, which can name other files and expand entities: remove that"
        )

    def enter(name: str, attributes: dict[str, str]) -> None:
        depth[0] += 1
        if depth[0] > _DEEPEST:
            raise InputError(f"its elements nest deeper than the limit of {_DEEPEST}")
        if name.rpartition(":")[2] in ("externalModelDefinition", "include"):
            raise InputError(
                f"its element {name} names another file, which is not read: flatten the model"
            )

    def leave(name: str) -> None:
        depth[0] -= 1

    def declared(version: str, name: str | None, standalone: int) -> None:
        encoding[0] = name if name and name.lower() != "utf-8" else encoding[0]

    parser.StartDoctypeDeclHandler, parser.XmlDeclHandler = refuse, declared
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    try:
        parser.Parse(content, True)
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else encoding[0]
        )
    except InputError:
        raise
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"this XML is broken: {error}") from None
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml[^>]*\?>", "", text)


def _unsupported(document: Node, model: Node) -> Iterator[str]:
    if model.getNumReactions() > limits.REACTIONS:
        yield f"more than the limit of {limits.REACTIONS:,} reactions"
    for name in (
        each.getPackageName() for each in map(document.getPlugin, range(document.getNumPlugins()))
    ):
        if name not in (*_HARMLESS, "l3v2extendedmath"):
            yield f"the package {name}"
    yield from (f"events, such as {quoted(each.getId())}" for each in model.getListOfEvents())
    yield from ("constraints" for _ in model.getListOfConstraints())
    for rule in (each for each in model.getListOfRules() if not each.isAssignment()):
        yield (
            f"rate rules, such as that of {rule.getVariable()}"
            if rule.isRate()
            else "algebraic rules"
        )
    if model.isSetConversionFactor() or any(
        x.isSetConversionFactor() for x in model.getListOfSpecies()
    ):
        yield "conversion factors"
    ruled = {rule.getVariable() for rule in model.getListOfRules()}
    ruled |= {each.getSymbol() for each in model.getListOfInitialAssignments()}
    for reaction in model.getListOfReactions():
        name, law = reaction.getId(), reaction.getKineticLaw()
        if reaction.getReversible():
            yield f"the reversible reaction {name} with one net rate: write each way as a reaction"
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {name}"
        if law is None or not law.isSetMath():
            yield f"the reaction {name} without a kinetic law"
        for part in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if part.isSetStoichiometryMath() or part.getId() in ruled:
                yield f"a stoichiometry that is a formula, as in {name}"


class _Reader:
    def __init__(self, libsbml: Node, model: Node) -> None:
        self._library, self._model = libsbml, model
        self._every = {each.getId() for each in model.getListOfAllElements()}
        self._rules = {rule.getVariable(): rule.getMath() for rule in model.getListOfRules()}
        self._firsts = {x.getSymbol(): x.getMath() for x in model.getListOfInitialAssignments()}
        self._read, self._written = set[str](), 0

    def network(self) -> Network:
        model, parameters = self._model, dict[str, float | str]()
        lines = [self._reaction(each, parameters) for each in model.getListOfReactions()]
        for name, formula in self._rules.items():
            lines.append(
                f"{self._name(name)} = {self._formula(formula, {})}{self._volume(name, '*')}"
            )
        species = [x.getId() for x in model.getListOfSpecies() if x.getId() not in self._rules]
        start, used = {self._name(x): self._first(x) for x in species}, {*words_in(lines)}
        lines += [f"{name} = {start.pop(name)}" for name in [*start] if name not in used]
        fixed = [
            each.getId() for each in (*model.getListOfCompartments(), *model.getListOfParameters())
        ]
        while fresh := [
            x
            for x in fixed
            if x in self._read and x not in self._rules and self._name(x) not in parameters
        ]:
            parameters |= {self._name(name): self._first(name) for name in fresh}
        return Network("\n".join(lines), start, parameters)

    def _name(self, name: str) -> str:
        """Ours, where theirs would have another meaning."""
        while _TAKEN.fullmatch(name):
            name = f"{name.lstrip('_')}_" if name.lstrip("_")[:1].isalpha() else f"x{name}"
            while name in self._every:
                name += "_"
        return name

    def _reaction(self, reaction: Node, parameters: dict[str, float | str]) -> str:
        """A local parameter is named after its reaction."""
        law, local = reaction.getKineticLaw(), {}
        for each in (*law.getListOfParameters(), *law.getListOfLocalParameters()):
            name = self._name(f"{reaction.getId()}_{each.getId()}")
            while name in self._every:
                name += "_"
            local[each.getId()], parameters[name] = name, self._value(each.getId(), each.getValue())
        sides = (
            self._side(x) for x in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        rate = self._formula(law.getMath(), local)
        return f"{reaction.getId()}: {' -> '.join(sides)} @ propensity({rate})"

    def _side(self, parts: Node) -> str:
        terms = []
        for part in parts:
            species, count = self._model.getSpecies(part.getSpecies()), part.getStoichiometry()
            if species is None or math.isnan(count):
                raise InputError(
                    f"the species {quoted(part.getSpecies())} or its stoichiometry is missing"
                )
            if count and not species.getBoundaryCondition() and not species.getConstant():
                terms.append(f"{count:g} {self._name(species.getId())}".removeprefix("1 "))
        return " + ".join(terms) or "0"

    def _volume(self, name: str, sign: str, at_first: bool = False) -> str:
        """Between a species's amount, which we count, and the concentration that formulas mean."""
        species = self._model.getSpecies(name)
        if species is None or (species.getHasOnlySubstanceUnits() and not at_first):
            return ""
        compartment = self._model.getCompartment(species.getCompartment())
        if compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0:
            return ""
        return sign + self._symbol(species.getCompartment(), {}, sign == "*" and at_first)

    def _first(self, name: str) -> float | str:
        """Its value at the start: for a species, its amount."""
        species = self._model.getSpecies(name)
        if formula := self._firsts.get(name) or self._rules.get(name):
            whole = species is None or species.getHasOnlySubstanceUnits()
            return self._formula(formula, {}, True) + (
                "" if whole else self._volume(name, "*", True)
            )
        if species is not None and species.isSetInitialConcentration():
            return f"{species.getInitialConcentration()!r}{self._volume(name, '*', True)}"
        if species is not None:
            return self._value(
                name, species.getInitialAmount() if species.isSetInitialAmount() else math.nan
            )
        if (compartment := self._model.getCompartment(name)) is not None:
            return self._value(name, compartment.getSize() if compartment.isSetSize() else math.nan)
        parameter = self._model.getParameter(name)
        return self._value(name, parameter.getValue() if parameter.isSetValue() else math.nan)

    @staticmethod
    def _value(name: str, value: float) -> float:
        if not math.isfinite(value):
            raise InputError(f"{name} has no value")
        return value

    def _symbol(self, name: str, local: dict[str, str], at_first: bool) -> str:
        model = self._model
        if name in local:
            return local[name]
        if not any(
            get(name) for get in (model.getSpecies, model.getParameter, model.getCompartment)
        ):
            raise InputError(
                f"a formula reads {quoted(name)}, which is no species, parameter or compartment"
            )
        self._read.add(name)
        moves = model.getSpecies(name) is not None or name in self._rules
        own = f"({self._first(name)})" if at_first and moves else self._name(name)
        return f"({own}{volume})" if (volume := self._volume(name, "/")) else own

    def _formula(self, tree: Node, local: dict[str, str], at_first: bool = False) -> str:
        """Text in our own words: nothing of the file's is copied but names and numbers."""
        library, self._written = self._library, self._written + 1
        if self._written > limits.EXPANDED / 10:
            raise InputError("written out, its formulas are above the limit on their size")
        kind, name = tree.getType(), tree.getOperatorName() if tree.isOperator() else tree.getName()
        if tree.isNumber():
            return f"({self._value('a number', tree.getValue())!r})"
        if kind == library.AST_NAME:
            return self._symbol(name, local, at_first)
        if kind in (library.AST_NAME_TIME, library.AST_NAME_AVOGADRO):
            return (
                "6.02214179e23" if kind == library.AST_NAME_AVOGADRO else "0" if at_first else "t"
            )
        try:
            parts = [
                self._formula(tree.getChild(i), local, at_first)
                for i in range(tree.getNumChildren())
            ]
            if kind == library.AST_FUNCTION:
                return self._called(name, parts, at_first)
        except RecursionError:
            raise InputError("a definition uses itself") from None
        if kind in (library.AST_FUNCTION_DELAY, library.AST_FUNCTION_RATE_OF):
            what = "delays" if kind == library.AST_FUNCTION_DELAY else "rateOf"
            raise InputError(f"a reaction network cannot have {what}")
        return _operation(name, parts)

    def _called(self, name: str, parts: list[str], at_first: bool) -> str:
        function = self._model.getFunctionDefinition(name)
        if (
            function is None
            or function.getBody() is None
            or function.getNumArguments() != len(parts)
        ):
            raise InputError(
                f"the function {quoted(name)} is not defined for {len(parts)} arguments"
            )
        arguments = {function.getArgument(i).getName(): part for i, part in enumerate(parts)}
        if (
            len(text := self._formula(function.getBody(), arguments, at_first))
            > limits.FORMULA_CHARACTERS
        ):
            raise InputError("written out, its formulas are above the limit on their size")
        return text


def _operation(name: str, parts: list[str]) -> str:
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    if name in ("plus", "times") and not parts:
        return "0" if name == "plus" else "1"
    if len(parts) == 1 and name in ("minus", "not"):
        return f"({'-' if name == 'minus' else 'not '}{parts[0]})"
    if name in _SIGNS and parts:
        return f"({f' {_SIGNS[name]} '.join(parts)})"
    if name in _FUNCTIONS:
        return f"math.{_FUNCTIONS[name]}({', '.join(parts)})"
    if name in ("root", "log") and len(parts) == 2:
        return (
            f"({parts[1]}^(1/{parts[0]}))"
            if name == "root"
            else "(math.ln({1})/math.ln({0}))".format(*parts)
        )
    if name == "piecewise" and len(parts) % 2:
        return (
            parts[0]
            if len(parts) == 1
            else f"where({parts[1]}, {parts[0]}, {_operation(name, parts[2:])})"
        )
    what = "piecewise without otherwise" if name == "piecewise" else f"the function {name}"
    raise InputError(f"a reaction network cannot have {what}")
