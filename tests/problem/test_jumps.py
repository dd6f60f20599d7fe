"""Reactions, counting processes and SBML: what they mean, and what is refused."""

import math
from pathlib import Path

import pytest

import tailsplit as ts
from tailsplit._base import limits
from tailsplit._problem.settings import Settings
from tailsplit._problem.slips import slips_in
from tests.helpers import assert_within

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
TIME = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/{0}">{0}</csymbol>'


def sbml(body="", reaction='reversible="false"', species="", law="<ci>k</ci>"):
    """100 molecules in a volume of 2, which decay at the rate law × their concentration."""
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="m">
<listOfCompartments><compartment id="cell" size="2" constant="true"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialConcentration="50" constant="false"
 hasOnlySubstanceUnits="false" boundaryCondition="false"/>{species}</listOfSpecies>
<listOfParameters><parameter id="k" value="100" constant="true"/>
 <parameter id="y" value="0" constant="false"/></listOfParameters>{body}
<listOfReactions><reaction id="decay" {reaction}><listOfReactants>
 <speciesReference species="A" stoichiometry="1" constant="true"/></listOfReactants>
 <kineticLaw>{MATH.format(f"<apply><times/>{law}<ci>A</ci></apply>")}
 <listOfLocalParameters><localParameter id="k" value="1"/></listOfLocalParameters></kineticLaw>
</reaction></listOfReactions></model></sbml>"""


def from_sbml(text, **more):
    Path("model.xml").write_text(text)
    return ts.Reactions.from_sbml("model.xml", **more)


def assert_mean(model, name, time, truth):
    values = ts.simulate(model, 4000, [time], seed=1)[name].values[:, -1]
    assert_within(values.mean(), values.std() / math.sqrt(len(values)), truth, 0.03)


@pytest.mark.parametrize(
    ("text", "start", "truth"),
    [
        ("X -> 0 @ 0.5", 100, 100 * math.exp(-0.5)),
        ("X -> 0 @ 0.5*X", 100, 100 * math.exp(-0.5)),
        ("2 X -> 0 @ 0.7", 2, 2 * math.exp(-0.7)),
        ("0 <-> X @ 10, 1", 0, 10 * (1 - math.exp(-1))),
        ("0 -> 3 X @ 4*t", 0, 6),
        ("X -> 0 @ propensity(0.5)", 1, math.exp(-0.5)),
    ],
)
def test_rates(text, start, truth):
    assert_mean(ts.Reactions(text, {"X": start}), "X", 1, truth)


def test_a_jump_reads_the_state_before_it():
    model = ts.SDE("dx = x*J*dN; dN ~ poisson(2); J ~ uniform(0, 1)", {"x": 1})
    assert_mean(model, "x", 1, math.e)


def test_sbml_counts_amounts_and_prefers_local_parameters(folder):
    rule = f'<assignmentRule variable="y">{MATH.format("<ci>A</ci>")}</assignmentRule>'
    model = from_sbml(sbml(f"<listOfRules>{rule}</listOfRules>"))
    assert_mean(model, "A", 1, 100 * math.exp(-0.5))
    assert_mean(model, "y", 1, 50 * math.exp(-0.5))
    changed = from_sbml(sbml(), start={"A": 10}, parameters={"decay_k": 2})
    assert_mean(changed, "A", 1, 10 * math.exp(-1))


@pytest.mark.slow
def test_a_result_opens_and_resumes_without_its_sbml_file(folder):
    Path("model.xml").write_text(sbml())
    Path("p.toml").write_text('[model]\nsbml="model.xml"\n[time]\nend=1\n[event]\nfinal="A < 35"')
    first = ts.estimate(problem := ts.load("p.toml"), seed=1, runs=20, out="r.nc")
    Path("model.xml").unlink()
    assert ts.open_result("r.nc").probability == first.probability
    assert (ts.open_result("r.nc").paths(3).A[:, -1] < 35).all()
    assert ts.estimate(problem, seed=1, runs=30, out="r.nc", resume=True).runs == 30


ONE, TRUE = MATH.format("<cn>1</cn>"), MATH.format("<true/>")
TRIGGER = f'<trigger initialValue="false" persistent="true">{TRUE}</trigger>'
EVENT = f'<event id="e" useValuesFromTriggerTime="true">{TRIGGER}</event>'
ENTITY = '?><!DOCTYPE sbml [<!ENTITY a SYSTEM "model.xml">]>'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (sbml()[:-20], "XML"),
        ("", "empty|XML"),
        (sbml().replace("?>", ENTITY), "DOCTYPE"),
        (
            sbml(reaction='reversible="true"', law="<apply><minus/><cn>1</cn><ci>y</ci></apply>"),
            "reversible",
        ),
        (sbml(f'<listOfRules><rateRule variable="y">{ONE}</rateRule></listOfRules>'), "rate rule"),
        (
            sbml(f"<listOfEvents>{EVENT}</listOfEvents>"),
            "events",
        ),
        (sbml(law=f"<apply>{TIME.format('delay')}<ci>A</ci><cn>1</cn></apply>"), "delays"),
    ],
    ids=lambda each: "" if len(each) > 20 else each,
)
def test_sbml_is_refused_by_name(folder, text, words):
    with pytest.raises(ts.InputError, match=words):
        from_sbml(text)


@pytest.mark.parametrize(
    ("text", "start", "words"),
    [
        ("A -> B @ 1", {"A": 2.5}, "whole"),
        ("A -> B @ 1", {"A": -1}, "whole|negative"),
        ("A -> B @ -1", {"A": 1}, "negative"),
        ("0.5 A -> B @ 1", {"A": 1}, "whole"),
        ("A -> B", {"A": 1}, "@"),
        ("A <-> B @ 1", {"A": 1}, "two"),
        ("A -> B @ 1", {"a": 1}, "in no reaction"),
        ("A -> B @ C; 0 -> C @ 1", {"A": 1}, "propensity"),
        ("A -> B @ 1\n" * (limits.REACTIONS + 1), {"A": 1}, "limited to 1,000"),
    ],
    ids=range(9),
)
def test_reactions_are_refused(text, start, words):
    with pytest.raises(ts.InputError, match=words):
        ts.Reactions(text, start)


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        ("dx = dN; dN ~ poisson(2*dt)", "no dt"),
        ("dx = dN; dN ~ poisson(2); dM ~ poisson(1)", "no equation has a term with dM"),
        ("dx = J*dt + dN; dN ~ poisson(2); J ~ normal(0, 1)", "drawn at a jump"),
        ("dx = J*dN; dN ~ poisson(2); J ~ normal(x, 1)", "fixed numbers"),
    ],
)
def test_jumps_are_refused(equations, words):
    with pytest.raises(ts.InputError, match=words):
        ts.SDE(equations, {"x": 0})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("birth: 0 -> X @ 10; 0 -> Y @ 5 - X", "is negative"),
        ("0 -> X @ 10; 0 -> Y @ sqrt(5 - X)", "is NaN"),
        ("2 X -> 3 X @ 1; 0 -> Y @ 1", "explodes"),
    ],
)
def test_a_network_that_fails_on_the_way_says_why(text, words):
    problem = ts.Problem(ts.Reactions(text, {"X": 2}), ts.Final("Y > 100"), end=5)
    with pytest.raises((ts.RunError, ts.InputError), match=words):
        ts.estimate(problem, seed=1)


def test_a_mean_time_names_a_negative_rate():
    model = ts.Reactions("0 <-> X @ 5, 1; leak: 0 -> Y @ 7 - X; Y -> 0 @ 1")
    with pytest.raises(ts.ModelError, match=r"leak.* is negative"):
        ts.mean_time(ts.Problem(model, ts.Reach("Y > 40")), seed=1)


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (ts.Reactions("0 -> x @ 1; X -> 0 @ 1"), "The species X starts at 0"),
        (ts.Reactions("0 -> x @ 1; X -> 0 @ 1", {"X": 0}), None),
        (ts.SDE("dx = J*dN; dN ~ poisson(1)", {"x": 0}, {"J": "exponential(1)"}), "drawn once"),
        (ts.SDE("dx = J*dN; dN ~ poisson(1); J ~ exponential(1)", {"x": 0}), None),
    ],
)
def test_slips(model, warning):
    found = slips_in(ts.Problem(model, ts.Final("x > 3"), 1), Settings())
    assert [warning in each for each in found] == [True] * bool(warning)


def test_an_event_that_holds_at_the_start():
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Reach("x > -1"), 1)
    assert ts.estimate(problem, seed=1).warnings == ["The event holds at the start already."]
