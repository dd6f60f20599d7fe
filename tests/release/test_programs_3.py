"""A program written against the release c182c88: every name, flag and JSON key that it added.

It may gain lines for later releases. None of its lines may change.
"""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import tailsplit as ts
from tests.helpers import as_json, command
from tests.release import jobs_3 as jobs
from tests.release.test_programs import RESULT, assert_keys
from tests.release.test_programs_2 import MEAN_TIME

pytestmark = pytest.mark.usefixtures("folder")

INQUIRY = {
    "result": dict, "reliable": bool, "warnings": list, "seed": str, "interrupted": bool,
    "steps": int, "seconds": float,
}  # fmt: skip
DERIVATIVE = {
    "value": float, "derivative": float, "std_error": float, "interval": list, "elasticity": float,
    "elasticity_std_error": float, "reliable": bool, "error_parts": dict,
}  # fmt: skip
SENSITIVITY = INQUIRY | {"sensitivities": dict, "left_out": dict}
SOLUTION = INQUIRY | {
    "parameter": str, "target": float, "value": float, "std_error": float, "interval": list,
    "tried": list,
}  # fmt: skip
COLUMNS = {
    "sensitivity": [
        "parameter", "value", "derivative", "std_error", "elasticity", "elasticity_std_error",
        "reliable",
    ],
    "solution": [
        "parameter", "probability", "value", "std_error", "low", "high", "reliable", "seed",
    ],
}  # fmt: skip
SBML = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="m">
<listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="c" initialAmount="0" hasOnlySubstanceUnits="true"
 boundaryCondition="false" constant="false"/></listOfSpecies>
<listOfParameters><parameter id="k" value="1" constant="true"/></listOfParameters>
<listOfReactions><reaction id="birth" reversible="false">
<listOfProducts><speciesReference species="A" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML"><ci>k</ci></math></kineticLaw>
</reaction></listOfReactions></model></sbml>"""
NETWORK = """
[model]
reactions = '''
0 -> M @ k
2 M <-> D @ 0.1, 0.5
M -> 0 @ propensity(0.5*M)
'''
start = { M = 2 }
[parameters]
k = 1.5
[time]
end = 2
[event]
reach = "M >= 9"
[method]
max_paths = 10000000
"""
CAPITAL = """
[model]
equations = "dx = c*dt + dW"
start = { x = "u" }
[parameters]
u = 6
c = 0.5
[time]
end = 5
step = 0.25
[event]
reach = "x < 0"
[method]
step_check = false
"""
FEW = {"runs": 20, "seed": 1, "step_check": False}


def waiting():
    model = ts.SDE("dx = -x*dt + s*dW", {"x": 0}, {"s": 1.1})
    return ts.Problem(model, ts.Reach("x > 3"), step=0.25)


def test_errors():
    kinds = ts.ModelError, ts.MachineError, ts.StorageError
    assert all(issubclass(kind, ts.RunError) for kind in kinds)
    with pytest.raises(ts.ModelError):
        ts.estimate(ts.Problem(ts.SDE("dx = x^3*dt + dW", {"x": 9}), ts.Final("x > 1"), 9, 0.1))


def test_models_and_events():
    Path("m.xml").write_text(SBML)
    births = ts.Reactions.from_sbml(path="m.xml", start={"A": 1}, parameters={"k": 2})
    network = ts.Reactions(text="0 -> A @ k", start={"A": 1}, parameters={"k": 2})
    assert births.variables == network.variables == ("A",)
    assert (network.start, network.parameters) == ({"A": 1}, {"k": 2})
    walled = ts.SDE("dA = -A*dt + dW", {"A": 1}, reflect="A >= 0")
    events = [
        ts.Always(condition="A > 0.5"),
        ts.Always("A", above=0.5),
        ts.Always("A", below=4),
        ts.Final("A > 1.5", before="A < 0.5"),
    ]
    for model, step in [(births, None), (walled, 0.25)]:
        for event in events:
            found = ts.estimate(ts.Problem(model, event, end=1, step=step), score="none", **FEW)
            assert 0 < found.probability <= 1
    drawn = ts.SDE(parameters={"a": "normal(0, 1)"})
    assert ts.estimate(ts.Problem(drawn, ts.Final("a > 4")), **FEW).probability < 1e-4


def test_simulators():
    def step(t, states, rng):
        return 0.9 * states + 0.3 * rng.normal(size=states.shape)

    model = ts.Simulator(step=step, start=np.zeros(1), features=lambda x: x[:, :1], batch=True)
    problem = ts.Problem(model, ts.Final(lambda x: x[:, 0], above=2), end=10, step=1)
    result = ts.estimate(problem, max_paths=2000, seed=1)
    assert result.steps <= 2000 * 10 and result.probability > 0


def test_a_result():
    result = ts.estimate(jobs.CAPITAL, seed=1, step_check=False, out="a.nc")
    assert_keys(result.to_dict(), RESULT | {"error_parts": dict})
    assert_keys(result.error_parts, {"sampling": float, "step": float})
    assert isinstance(result.explain(), str)
    curve = result.passage_times()
    assert set(curve) >= {"probability", "log10_probability", "std_error", "low", "high"}
    assert curve["probability"].dims == ("time",) and result.plot(kind="passage").axes
    with xarray.open_dataset("a.nc") as data:
        assert data["passage_sums"].sizes["passage_time"] > 1
    ever = ts.Problem(ts.SDE("dx = -2*dt + dW", {"x": 0}), ts.Reach("x > 2"), math.inf, 0.25)
    assert ts.estimate(ever, **FEW).to_dict()["error_parts"]["horizon"] >= 0

    wait = ts.mean_time(waiting(), **FEW)
    assert_keys(wait.to_dict(), MEAN_TIME | {"error_parts": dict})
    assert_keys(wait.error_parts, dict.fromkeys(["sampling", "step", "excursions"], float))
    assert isinstance(wait.explain(), str)
    assert isinstance(ts.sweep(jobs.CAPITAL, "u", [2], score="timed", **FEW).explain(), str)


def test_simulate():
    paths = ts.simulate(problem=jobs.CAPITAL, n=3, times=[0, 1, 2], seed=1)
    assert paths["x"].dims == paths["quantity"].dims == ("path", "time")
    assert paths["x"].shape == (3, 3)
    assert ts.simulate(jobs.NETWORK, times=4)["X"].sizes["path"] == 20


def assert_a_study(study, name, keys):
    assert_keys(study.to_dict(), keys)
    assert all(hasattr(study, key) for key in keys) and isinstance(study.explain(), str)
    axes = Figure().subplots()
    assert study.plot(ax=axes) is axes.figure and "<table" in study._repr_html_()
    study.to_csv(path="study.csv")
    head = next(csv.reader(Path("study.csv").read_text("utf-8-sig").splitlines()))
    assert head[: len(COLUMNS[name])] == COLUMNS[name]
    study.save(path="study.nc")
    assert type(ts.open_result("study.nc")) is type(study)
    with xarray.open_dataset("study.nc") as data:
        assert "lead" in json.loads(data.attrs["study"])["report"]


def test_sensitivity_and_solve():
    options = {"seed": 1, "step_check": False, "rel_error": 0.1}
    study = ts.sensitivity(problem=jobs.CAPITAL, of=["c"], mean_time=False, **options)
    assert isinstance(study, ts.Sensitivity) and isinstance(study.result, ts.Result)
    assert_a_study(study, "sensitivity", SENSITIVITY)
    found = study.to_dict()["sensitivities"]["c"]
    assert_keys(found, DERIVATIVE)
    assert_keys(found["error_parts"], dict.fromkeys(["sampling", "differencing", "step"], float))
    assert all(hasattr(study.sensitivities["c"], key) for key in DERIVATIVE)

    where = {"parameter": "u", "probability": 1e-6, "mean_time": None, "between": (5, 12)}
    solution = ts.solve(problem=jobs.CAPITAL, **where, **options)
    assert isinstance(solution, ts.Solution) and isinstance(solution.result, ts.Result)
    assert_a_study(solution, "solution", SOLUTION)
    tried = solution.to_dict()["tried"][0]
    numbers = ["value", "probability", "log10_probability", "rel_error"]
    assert_keys(tried, dict.fromkeys(numbers, float) | {"remark": str})


@pytest.mark.slow
def test_studies_of_functions_and_of_mean_times():
    def make(u):
        return jobs.CAPITAL.set(u=u)

    options = {"seed": 1, "step_check": False, "rel_error": 0.1}
    assert ts.sensitivity(make, of={"u": 6.5}, **options).sensitivities["u"].derivative < 0
    assert 5 < ts.solve(make, "u", probability=1e-6, between=(5, 12), **options).value < 12
    assert isinstance(ts.sensitivity(waiting(), mean_time=True, **options).result, ts.MeanTime)
    assert isinstance(ts.solve(waiting(), "s", mean_time=1e4, **options).result, ts.MeanTime)


@pytest.mark.slow
def test_the_commands():
    Path("n.toml").write_text(NETWORK)
    plot = ["--plot", "n.png", "--plot-kind", "passage"]
    found = as_json("run", "n.toml", "--explain", "--max-paths", 1000000, "--seed", 1, *plot)
    assert_keys(found, {"explanation": str, "step": type(None), "scheme": type(None)})
    Path("m.xml").write_text(SBML)
    Path("s.toml").write_text('[model]\nsbml = "m.xml"\n[time]\nend = 1')
    shown = ["--paths", 3, "--times", "0,0.5,1", "--seed", 1, "--set", "k=2", "--plot", "s.png"]
    for out in ("s.nc", "s.csv"):
        assert command("simulate", "s.toml", *shown, "--out", out).stdout and Path(out).exists()

    Path("c.toml").write_text(CAPITAL)
    job = ["--seed", 1, "--rel-error", 0.1, "--csv", "c.csv", "--plot", "c.png", "--explain"]
    found = as_json("sensitivity", "c.toml", "--of", "c,T", *job, "--out", "c.nc", "--resume")
    assert_keys(found, SENSITIVITY | {"explanation": str})
    assert as_json("show", "c.nc", "--explain") == found
    where = ["--for", "u", "--probability", 1e-6, "--between", "5,12"]
    assert_keys(as_json("solve", "c.toml", *where, *job), SOLUTION)
    for name in ("sensitivity", "solve"):
        assert "--mean-time" in command(name, "-h").stdout
    examples = ["capital", "epidemic", "futile_cycle", "merton"]
    assert all(name in command("new", "-h").stdout for name in examples)
