"""SBML files as people have them: what they mean, and what is refused."""

import math
from pathlib import Path

import libsbml
import numpy as np
import pytest

import tailsplit as ts
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.expr import TIME, variable
from tailsplit._problem.settings import Settings
from tailsplit._problem.slips import slips_in

pytestmark = pytest.mark.usefixtures("folder")
LEVEL_3 = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
AMOUNT = 'initialAmount="{}" hasOnlySubstanceUnits="true"'


def math_of(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listed(kind, *parts):
    return f"<listOf{kind}>{''.join(parts)}</listOf{kind}>" if parts else ""


def reaction(law, reactants="A", products="", name="r", more="", count=1, **local):
    sides = (
        listed(kind, *(f'<speciesReference species="{x}" stoichiometry="{count}"/>' for x in own))
        for kind, own in (("Reactants", reactants.split()), ("Products", products.split()))
    )
    own = listed(
        "LocalParameters", *(f'<localParameter id="{k}" value="{v}"/>' for k, v in local.items())
    )
    law = f"<kineticLaw>{math_of(law)}{own}</kineticLaw>"
    return f'<reaction id="{name}" {more}>{"".join(sides)}{law}</reaction>'


def event(trigger, delay=None, first="true", early="true", **values):
    parts = [
        f'<eventAssignment variable="{k}">{math_of(v)}</eventAssignment>' for k, v in values.items()
    ]
    text = f'<trigger initialValue="{first}" persistent="true">{math_of(trigger)}</trigger>'
    text += f"<delay>{math_of(delay)}</delay>" if delay else ""
    text += listed("EventAssignments", *parts)
    return f'<event useValuesFromTriggerTime="{early}">{text}</event>'


def sbml(*reactions, species=None, body="", head=LEVEL_3, model="", size=2, **parameters):
    """It lacks most attributes that SBML demands."""
    species = species or {"A": 100, "B": 4}
    texts = {x: own if isinstance(own, str) else AMOUNT.format(own) for x, own in species.items()}
    values = (f'<parameter id="{k}" value="{v}"/>' for k, v in ({"k": 3} | parameters).items())
    return f"""<?xml version="1.0" encoding="UTF-8"?><sbml {head}><model id="m" {model}>
{listed("Compartments", f'<compartment id="cell" size="{size}"/>')}
{listed("Species", *(f'<species id="{x}" compartment="cell" {own}/>' for x, own in texts.items()))}
{listed("Parameters", *values)}{body}{listed("Reactions", *reactions or [reaction("k*A")])}
</model></sbml>"""


def read(text, **more):
    Path("model.xml").write_text(text)
    return ts.Reactions.from_sbml("model.xml", **more)


def rates(model):
    known = dict(zip(map(variable, model.variables), model._starts.centre, strict=True))
    known |= {**model._parsed.names.values, TIME: 0.0}
    return [float(x) for x in evaluate([each.rate for each in model._parsed.jumps], known)]


def warnings_of(model):
    return " ".join(
        slips_in(ts.Problem(model, ts.Final(f"{model.variables[0]} > 1"), 1), Settings())
    )


def function(name, formula):
    return f'<functionDefinition id="{name}">{math_of(formula)}</functionDefinition>'


def rule(name, formula, kind="assignmentRule"):
    return f'<{kind} variable="{name}">{formula and math_of(formula)}</{kind}>'


def first(name, formula):
    own = f'<initialAssignment symbol="{name}">{math_of(formula)}</initialAssignment>'
    return listed("InitialAssignments", own)


SWAPPED = listed(
    "FunctionDefinitions",
    function("f", "lambda(A, B, A - 2*B)"),
    function("g", "lambda(B, A, f(B, A))"),
)
BOTH = {"products": "B", "more": 'reversible="true"'}
FORMS = {
    "missing attributes": (sbml(), [300]),
    "a wrong header": (
        sbml(reaction("k*A", k=5), head=LEVEL_3.replace('level="3"', 'level="2"')),
        [500],
    ),
    "an unused package": (sbml(head=f"{LEVEL_3} {COMP}"), [300]),
    "a constraint": (
        sbml(body=listed("Constraints", f"<constraint>{math_of('A > 0')}</constraint>")),
        [300],
    ),
    "an unused parameter with no value": (sbml(body=first("y", "1/(k - 3)"), y=0, z="NaN"), [300]),
    "a concentration": (sbml(species={"A": 'initialConcentration="50"'}), [150]),
    "a long sum": (sbml(reaction("(" * 150 + "A" + " + B)" * 150)), [700]),
    "a reaction's id": (sbml(reaction("k*A", k=5), reaction("r + k", name="s")), [500, 503]),
    "a factorial": (sbml(reaction("A*factorial(B)")), [2400]),
    "a ratio of factorials": (sbml(reaction("factorial(3*A)/(2*factorial(3*A - 2))")), [44850]),
    "no otherwise": (
        sbml(reaction("A*piecewise(1, B > 9, 7, B > 1) + piecewise(1, B > 9)")),
        [700],
    ),
    "a rule with no math": (sbml(body=listed("Rules", rule("k", ""))), [300]),
    "local names that collide": (
        sbml(reaction("c", name="a_b", c=1), reaction("b_c", name="a", b_c=2)),
        [1, 2],
    ),
    "functions whose arguments swap": (
        sbml(reaction("g(A, B) + f(3*B, 1)", more='reversible="false"'), body=SWAPPED),
        [102],
    ),
    "other operations": (sbml(reaction("rem(A, 7) + quotient(A, 7) + log10(A) + sqrt(B)")), [20]),
    "a difference": (sbml(reaction("k*A - 2*B", **BOTH)), [300, 8]),
    "a difference in a quotient": (sbml(reaction("cell*(A - B)/(1 + k)", **BOTH)), [50, 2]),
    "a difference in a rule": (
        sbml(reaction("v", **BOTH), body=listed("Rules", rule("v", "A - B")), v=0),
        [100, 4],
    ),
    "a share": (sbml(reaction("A*(1 - 1/k)", **BOTH)), [200 / 3]),
    "a share of a decay": (sbml(reaction("A*(1 - 1/k)", more=BOTH["more"])), [200 / 3]),
    "free sites": (sbml(reaction("A*(10 - B)", **BOTH)), [600]),
    "a share of a difference": (sbml(reaction("(1 - 1/k)*(3*A - 6*B)", **BOTH)), [200, 16]),
    "a negative factor": (sbml(reaction("A + -2*B", **BOTH)), [100, 8]),
    "a source": (sbml(reaction("A - k", more=BOTH["more"])), [100, 3]),
    "Haldane's form": (sbml(reaction("k*A*(1 - B/A/2)", **BOTH), species={"A": 0, "B": 4}), [0, 6]),
    "reversible in name alone": (sbml(reaction("A*(A - 1)", **BOTH)), [9900]),
}


@pytest.mark.parametrize("name", FORMS)
def test_rates(name):
    assert rates(read(FORMS[name][0])) == pytest.approx(FORMS[name][1], rel=1e-9)


def test_a_large_stoichiometry_keeps_its_digits():
    [jump] = read(sbml(reaction("k", "", "A", count=1234567)))._parsed.jumps
    assert jump.changes[variable("A")].value == 1234567


def test_level_1():
    model = read("""<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model>
<listOfCompartments><compartment name="c"/></listOfCompartments>
<listOfSpecies><species name="A" compartment="c" initialAmount="9"/></listOfSpecies>
<listOfReactions><reaction name="r"><listOfReactants>
<speciesReference species="A" stoichiometry="4" denominator="2"/></listOfReactants>
<kineticLaw formula="log(A) + pow(A, 2) + sqrt(A)"/></reaction></listOfReactions></model></sbml>""")
    assert rates(model) == pytest.approx([math.log(9) + 84]) and "2 A -> 0" in model.equations


def test_a_species_in_items_is_not_scaled():
    species = {
        "A": 'initialConcentration="5e-7"',
        "B": AMOUNT.format(50) + ' substanceUnits="item"',
    }
    model = read(
        sbml(reaction("cell*A*B"), species=species, size=1e-15, model='substanceUnits="mole"')
    )
    assert model._starts.centre.tolist() == [301, 50] and rates(model) == pytest.approx([15050])


def test_submodels_are_flattened():
    inner = sbml().partition('<model id="m" >')[2].removesuffix("</model></sbml>")
    parts = "".join(f'<comp:submodel comp:id="{x}" comp:modelRef="d"/>' for x in "xy")
    model = read(
        f'<sbml {LEVEL_3} {COMP}><model id="m"><comp:listOfSubmodels>{parts}</comp:listOfSubmodels>'
        f'</model><comp:listOfModelDefinitions><comp:modelDefinition id="d">{inner}'
        "</comp:modelDefinition></comp:listOfModelDefinitions></sbml>"
    )
    assert model.variables == ("x__A", "y__A") and rates(model) == [300, 300]


def test_moles_become_molecules_where_the_file_says_how():
    moles = {"species": {"A": 'initialConcentration="5e-7"'}, "model": 'substanceUnits="mole"'}
    model = read(sbml(reaction("cell*k*A"), size=1e-15, **moles))
    assert model._starts.centre == [301] and rates(model) == pytest.approx([903])
    assert not warnings_of(model)
    with pytest.raises(ts.InputError, match="molecules = 600"):
        read(sbml(**moles))
    model = read(sbml(reaction("cell*k*A"), **moles), molecules=1e8)
    assert model._starts.centre == [100] and rates(model) == pytest.approx([300])
    assert "moles are taken as molecules" in warnings_of(read(sbml(model=moles["model"])))


def test_names():
    species = {"T": 60, "s1": AMOUNT.format(2) + ' name="E"', "A": 1}
    model = read(sbml(reaction("k*T", "T", "s1"), species=species, limit=7, pi=2), start={"E": 5})
    parsed = ts.Problem(model, ts.Final("E > T"), 10, observe={"x": "T_", "y": "limit*A"})._parsed
    assert parsed.quantity is variable("s1") - variable("T") and parsed.observables[
        "x"
    ] is variable("T")
    assert model._starts.centre.tolist() == [60, 5]
    assert "pi is called pi_" in warnings_of(model) and "limit" not in warnings_of(model)


@pytest.mark.parametrize("name", ["T", "T_"])
def test_a_parameter_like_the_end_time_has_both_names(name):
    assert rates(read(sbml(reaction("T*A"), T=1), parameters={name: 2})) == [200]


def test_an_overridden_start_reaches_initial_assignments():
    assert rates(read(sbml(body=first("k", "A + B")), start={"A": 10, "B": 1})) == [110]


def test_a_reactant_that_blocks_is_named():
    assert "when there is no B" in warnings_of(read(sbml(reaction("k", "B", "A"))))


def test_events():
    events = [
        event("time >= 1", a="a + 5"),
        event("time >= 0", b="7"),
        event("time >= 0", first="false", c="7"),
        event("time >= 0", "1", d="7"),
        event("time >= 0.5", "k - 1", e="e + 1"),
        event("time >= 0.5", "2", early="false", f="f + 1"),
        event("time >= 1", e="20", f="20", g="9"),
        event("time >= 1", g="g + 1"),
        event("time >= 2", m_="8"),
        event("m_ > 5", h="m_"),
    ]
    counts = {"a": [9, 9, 9], "b": [4, 4, 4], "c": [7, 7, 7], "d": [4, 4, 4]}
    counts |= {"e": [20, 20, 5], "f": [20, 20, 21], "g": [5, 5, 5], "h": [4, 8, 8]}
    model = read(
        sbml(species=dict.fromkeys(["A", *counts], 4), body=listed("Events", *events), m_=1)
    )
    paths = ts.simulate(model, 2, np.arange(4), seed=1)
    assert {x: paths[x][1].values.tolist() for x in counts} == {x: [4, *counts[x]] for x in counts}


ENTITY = '?><!DOCTYPE sbml [<!ENTITY a SYSTEM "model.xml">]>'
QUAL = '<q:listOfTransitions xmlns:q="http://www.sbml.org/sbml/level3/version1/qual/version1"/>'
DOUBLING = [function(f"f{i + 1}", f"lambda(x, f{i}(f{i}(x)))") for i in range(30)]
REFUSED = {
    "XML is broken": sbml()[:-20],
    "DOCTYPE": sbml().replace("?>", ENTITY, 1),
    "rate rules.*Write": sbml(body=listed("Rules", rule("k", "1", "rateRule"))),
    "delays": sbml(reaction("delay(A, 1)")),
    "package qual": sbml(body=QUAL),
    "delay must be fixed": sbml(body=listed("Events", event("A < 5", "1", B="0"))),
    "not valid SBML: line": sbml(reaction("k*A", count="two")),
    "line.*(MathML|mathml)": sbml(body=listed("Rules", rule("k", "A + 1").replace("plus", "add"))),
    "given twice": sbml(A=1),
    "limit on their size": sbml(
        reaction("f30(A)"),
        body=listed("FunctionDefinitions", function("f0", "lambda(x, x*x)"), *DOUBLING),
    ),
    "nest deeper": sbml(
        reaction("f(A)"), body=listed("FunctionDefinitions", function("f", "lambda(x, f(x))"))
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_refusals(words):
    with pytest.raises(ts.InputError, match=words):
        read(REFUSED[words])


@pytest.mark.slow
def test_a_result_opens_and_resumes_without_its_sbml_file():
    Path("model.xml").write_text(sbml(species={"A": 'initialConcentration="0.25"'}, k=1))
    text = '[model]\nsbml="model.xml"\nmolecules=200\n[time]\nend=1\n[event]\nfinal="A < 1"'
    Path("p.toml").write_text(text)
    first = ts.estimate(problem := ts.load("p.toml"), seed=1, runs=20, out="r.nc")
    assert abs(first.probability - (1 - math.exp(-0.5)) ** 100) < 4 * first.std_error
    Path("model.xml").unlink()
    assert ts.open_result("r.nc").probability == first.probability
    assert not ts.open_result("r.nc").paths(3).A[:, -1].any()
    assert ts.estimate(problem, seed=1, runs=30, out="r.nc", resume=True).runs == 30
