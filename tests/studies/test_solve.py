"""Roots against exact ones, where there are none or several, and as a study."""

import csv
import math

import pytest
from scipy.stats import norm

import tailsplit as ts
from reference.inquiries import KNOWN, ROOTS
from scripts.calibrate.inquiries import solved
from tests.helpers import OU_FILE, as_json, assert_within, cases, command, ou
from tests.studies.test_sensitivity import Interrupter, brownian


def assert_root(found, truth, largest_error=0.01):
    assert found.reliable and found.interval[0] < found.value < found.interval[1]
    assert_within(found.value, found.std_error, truth, largest_error)


@pytest.mark.parametrize("case", cases(ROOTS, list(ROOTS)[:1]))
def test_exact_roots(case):
    found, truth = solved(case, seed=1)
    assert_root(found, truth, 0.05 if found.target > 0.1 else 0.01)
    assert found.result._record.tables["parameters"][found.parameter] == found.value


def test_an_expected_shortfall():
    problem = brownian("0", "x > a", a=0)
    found = ts.solve(problem, "a", probability=1e-4, observe={"loss": "x"}, seed=1)
    assert_root(found, norm.isf(1e-4))
    loss = found.result.observables["loss"]
    truth = norm.pdf(found.value) / norm.sf(found.value)
    assert_within(loss.conditional_mean, loss.conditional_std_error, truth, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.9, 0.3, 1e-200])
def test_targets_at_either_end(target):
    found = ts.solve(brownian("0", "x > a", a=3), "a", probability=target, seed=1)
    assert_root(found, norm.isf(target), 0.06)


@pytest.mark.slow
@pytest.mark.parametrize("start", [1e-7, 1e5])
def test_a_start_of_another_scale(start):
    model = ts.SDE("dx = s*dW", {"x": 0}, {"s": start})
    found = ts.solve(ts.Problem(model, ts.Final("x > 1"), 1), "s", probability=1e-6, seed=1)
    assert_root(found, 1 / norm.isf(1e-6))


def test_the_end_time():
    found = ts.solve(brownian("c", c=0), "T", probability=1e-3, seed=1)
    assert_root(found, (4 / norm.isf(1e-3)) ** 2, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("known", "name"), [("network", "top"), ("20 variables", "n")])
def test_a_whole_number_is_the_first_that_is_safe(known, name):
    known = KNOWN[known]
    found = ts.solve(known.problem, name, probability=1e-8, seed=1)
    beside = [known.exact_at({name: found.value + each}) for each in (-1, 1)]
    assert found.reliable and known.exact_at({name: found.value}) < 1e-8 < max(beside)
    assert "whole values" in found.warnings[0] and found.result.probability < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "event", "leap"),
    [
        (ts.Reactions("0 -> X @ 10", parameters={"c": 2}), "X/10 > c", 2.4),
        (ts.SDE("dx = 0.01*dN; dN ~ poisson(10)", {"x": 0}, {"c": 1}), "x > c", 0.24),
    ],
)
def test_a_bound_on_counts_in_other_units(model, event, leap):
    found = ts.solve(ts.Problem(model, ts.Final(event), 1), "c", probability=1e-4, seed=1)
    assert found.reliable and "leaps" in found.warnings[0] and found.result.probability < 1e-4
    assert (
        0.998 * leap < found.interval[0] <= leap * (1 + 1e-9) and leap <= found.value < 1.002 * leap
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "between"),
    [
        (brownian("0", "x > a", a=1), (0, 2)),
        (brownian("0*a", a=1), None),
        (brownian("tanh(a)", a=1), None),
        (brownian("a^2", a=1), None),
        (brownian("where(a > 2, -5, 0)", a=1), (1, 3)),
    ],
    ids=["outside", "idle", "levels off", "turns", "leaps"],
)
def test_no_solution(problem, between):
    found = ts.solve(problem, "a", probability=1e-12, between=between, seed=1)
    assert math.isnan(found.value) and found.result is None and not found.reliable
    assert "No solution was found" in found.warnings[0] and "closest answer" in found.warnings[0]
    assert found.to_dict()["value"] is None and len(found.tried) > 2
    assert "no solution" in repr(found) and found.plot().axes


@pytest.mark.slow
@pytest.mark.parametrize(("start", "between"), [(0, None), (0.3, None), (0.3, (-3, 2))])
def test_several_solutions(start, between):
    problem = brownian("a", "abs(x) > 5", a=start)
    found = ts.solve(problem, "a", probability=1e-4, between=between, seed=1)
    assert not found.reliable and "several solutions" in found.warnings[0]
    assert_within(abs(found.value), found.std_error, 5 - norm.isf(1e-4), 0.02)


def test_a_range_chooses_one():
    problem = brownian("a", "abs(x) > 5", a=1)
    found = ts.solve(problem, "a", probability=1e-4, between=(-3, 0), seed=1)
    assert_root(found, norm.isf(1e-4) - 5, 0.02)


def test_a_function_that_makes_a_simulator():
    def make(push):
        model = ts.Simulator(lambda t, x, rng: x + push + rng.standard_normal(), 0.0)
        return ts.Problem(model, ts.Final(lambda x: x, above=20), 9, 1)

    found = ts.solve(make, "push", probability=1e-6, between=(0, 2), seed=1)
    assert_root(found, (20 - 3 * norm.isf(1e-6)) / 9)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a", {}, "one target"),
        ("a", {"probability": 0.1, "mean_time": 1}, "one target"),
        ("a", {"probability": 1}, "between 0 and 1"),
        ("a", {"mean_time": -1}, "above 0"),
        ("a", {"mean_time": 10}, "needs a reach"),
        ("A", {"probability": 0.1}, 'did you mean "a"'),
        ("a", {"probability": 0.1, "between": (1, 1)}, "two different"),
        ("a", {"probability": 0.1, "between": 3}, "two values"),
        ("a", {"probability": 0.1, "runs": 1}, "20 runs"),
        ("T", {"probability": 0.1}, "step"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.solve(ou(), name, **options)


@pytest.mark.slow
def test_it_is_saved_interrupted_and_resumed(folder, ctrl_c):
    def solve(**options):
        return ts.solve(ou(step="auto"), "a", probability=1e-9, **options)

    whole = solve(seed=1)
    cut = solve(seed=1, out="s.nc", watcher=Interrupter(f"a = {whole.value}"))
    assert cut.interrupted and not cut.reliable and math.isnan(ts.open_result("s.nc").value)
    for again in (solve(out="s.nc", resume=True), ts.open_result("s.nc")):
        assert (again.value, again.interval) == (whole.value, whole.interval) and again.reliable
        assert again.result.probability == whole.result.probability
    assert solve(out="s.nc", resume=True, rel_error=0.01).std_error < 0.6 * whole.std_error


@pytest.mark.slow
def test_the_command(folder):
    (folder / "p.toml").write_text(OU_FILE + '[observe]\n"=x" = "x"\n')
    asked = "solve", "p.toml", "--for", "s", "--probability", "1e-6", "--between", "0.1,3"
    found = as_json(*asked, "--seed", 1, "--csv", "s.csv", "--plot", "s.svg", "--out", "s.nc")
    assert found["interval"][0] < found["value"] < found["interval"][1] and found["reliable"]
    assert found["result"]["observables"]["=x"]["conditional_mean"] > 2.5
    with open("s.csv") as file:
        [row] = csv.DictReader(file)
    assert float(row["value"]) == found["value"] and "'=x conditional_mean" in row
    assert "given the event" in command("show", "s.nc").stdout
    assert "<table>" in ts.open_result("s.nc")._repr_html_()
