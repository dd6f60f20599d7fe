"""Reactions, counting processes and SBML: what they mean, and what is refused."""

import math

import pytest
from scipy.stats import poisson

import tailsplit as ts
from tailsplit._base import limits
from tailsplit._problem.settings import Settings
from tailsplit._problem.slips import slips_in
from tests.helpers import assert_within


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
        ("0 -> X @ 12 + asinh(10000*(t - 0.5))", 0, 12),
        ("X -> 0 @ propensity(0.5)", 1, math.exp(-0.5)),
    ],
)
def test_rates(text, start, truth):
    assert_mean(ts.Reactions(text, {"X": start}), "X", 1, truth)


def test_a_jump_reads_the_state_before_it():
    model = ts.SDE("dx = x*J*dN; dN ~ poisson(2); J ~ uniform(0, 1)", {"x": 1})
    assert_mean(model, "x", 1, math.e)


WHEN = {  # with X at the time 1, from 1
    "when t >= 0.5: X = 7": 7,
    "when t >= 1: X = 7": 7,
    "when t > 1: X = 7": 1,
    "when t > 0: X = 7": 7,
    "when t == 0.3: X = X + 1": 2,
    "when 2*t - 1 >= 0.2: X = X + 1; when t >= 0.6: X = 10*X": 20,
    "when t >= 0.2: X = 2, k = X; when t >= 0.4: X = X + k": 3,
    "when t >= 0.2: X = 9; when X > 5: X = X/4": 2,
    "when t >= 0.2: X = X - 5": 0,
    "when t >= 0.2: X = 3; when X > 2 and t >= 0.7: X = 50; when t >= 0.5: X = 4": 50,
    "when 0.2 < t < 0.3 or t > 0.8: X = X + 1": 3,
}


def test_when():
    names = dict(zip((f"X{index}" for index in range(len(WHEN))), WHEN, strict=True))
    lines = [f"X -> 0 @ 1e-30; {text}".replace("X", name) for name, text in names.items()]
    paths = ts.simulate(ts.Reactions(lines, dict.fromkeys(names, 1), {"k": 5}), 2, [0.5, 1], seed=1)
    assert {text: paths[name][1, 1].item() for name, text in names.items()} == WHEN


def test_a_parameter_that_is_switched():
    assert_mean(ts.Reactions("0 -> X @ k; when t >= 0.3: k = 20", {}, {"k": 5}), "X", 1, 15.5)


@pytest.mark.slow
def test_the_sensitivity_to_a_parameter_that_is_switched():
    model = ts.Reactions("0 -> X @ k; when t >= 1: k = 0", {}, {"k": 1})
    found = ts.sensitivity(ts.Problem(model, ts.Final("X >= 10"), 2), seed=1).sensitivities["k"]
    assert_within(found.elasticity, found.std_error, poisson.pmf(9, 1) / poisson.sf(9, 1), 0.05)


def test_lines_that_set_each_other_off_for_ever_are_no_silent_loop():
    text = "0 -> Y @ 1; when t > 0: X = 1; when X == 1: X = 2; when X == 2: X = 1"
    with pytest.raises(ts.ModelError, match="X"):
        ts.estimate(ts.Problem(ts.Reactions(text, {"X": 0}), ts.Final("Y > X"), 1), seed=1)


def test_a_rate_that_rounds_below_zero_is_zero():
    model = ts.Reactions("0 -> X @ 100*(0.3 - 0.1*X)")
    assert ts.simulate(model, 20, [5], seed=1)["X"].values.max() == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 -> X @ 1; when t >= 0: X = 5", "does not act then"),
        ("2 X -> 0 @ 3*X^2", "X*(X - 1)"),
    ],
)
def test_slips_in_reactions(text, words):
    problem = ts.Problem(ts.Reactions(text, {"X": 3}), ts.Final("X > 3"), 1)
    assert words in " ".join(slips_in(problem, Settings()))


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
        ("A -> B @ 1; when t > 1: C = 1", {"A": 1}, "no species and no fixed parameter"),
        ("A -> B @ 1; when t > 1: A = 0.5", {"A": 1}, "is a count"),
        ("A -> B @ 1; when sin(t) > 0: A = 1", {"A": 1}, "only with a number"),
        ("A -> B @ 1; when t > A: A = 1", {"A": 1}, "only with a number"),
        ("A -> B @ 1; when t > 1 A = 1", {"A": 1}, "lacks a colon"),
        ("A -> B @ 1; when t > 1: A = 1, A = 2", {"A": 1}, "set once"),
    ],
    ids=range(15),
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
