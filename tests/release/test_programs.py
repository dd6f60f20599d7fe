"""A program written against the release fa8c0dc: every public name, argument, flag and JSON key.

It may gain lines for later releases. None of its lines may change.
"""

import csv
import dataclasses
import json
from pathlib import Path

import distributed
import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import tailsplit as ts
from tests.helpers import as_json, command

pytestmark = pytest.mark.usefixtures("folder")

RESULT = {
    "probability": float, "log10_probability": float, "std_error": float, "rel_error": float,
    "interval": list, "variance": float, "ideal_variance": float, "variance_ratio": float,
    "nonzero_fraction": float, "reliable": bool, "warnings": list, "runs": int, "replicas": int,
    "kill": int, "score": str, "seed": str, "steps": int, "seconds": float, "interrupted": bool,
    "observables": dict,
}  # fmt: skip
OBSERVABLE = ("conditional_mean", "conditional_std_error", "expectation", "expectation_std_error")
STUDY = {"results": list, "over": str, "warnings": list, "seed": str}
COMPARISON = {"agree": bool} | dict.fromkeys(
    ["p_max", "p_max_std_error", "q", "q_std_error"], float
)
RATE = dict.fromkeys(["rate", "rate_std_error", "slope", "slope_std_error"], float)
COLUMNS = [
    "probability", "log10_probability", "std_error", "variance", "ideal_variance",
    "nonzero_fraction", "reliable", "runs", "replicas", "kill", "score", "seed", "steps", "seconds",
    "low", "high",
]  # fmt: skip
FILE = """
[model]
equations = '''
dx = -x*dt + s*dW
dy = 0*dt
square = x^2
'''
start = { x = "normal(0, 0.1)", y = "uniform(0, 1)" }
[parameters]
s = 1
a = "2*s"
[time]
start = 0
end = 2
step = "T/20"
[event]
final = "x > a"
[observe]
end = "square"
"""
METHOD = """
[method]
score = "timed"
barrier = "a*t/T"
replicas = 50
kill = 2
runs = 30
seed = 4
max_time = 200
"""


def assert_keys(found, kinds):
    assert {key: type(found.get(key)) for key in kinds} == kinds


def problem(event=None, **more):
    model = ts.SDE(equations="dx = -x*dt + s*dW", start={"x": 0}, parameters={"s": 1, "a": 2})
    times = {"end": 2, "step": 0.1, "start": 0, "max_steps": 10_000} | more
    return ts.Problem(model=model, event=event or ts.Final(condition="x > a"), **times)


def test_models_events_and_problems():
    assert isinstance(ts.__version__, str)
    assert issubclass(ts.InputError, ValueError) and issubclass(ts.RunError, RuntimeError)
    first = problem(observe={"end": "x"}, method={"rel_error": 0.1})
    model = first.model
    assert (model.variables, model.start, model.parameters) == (("x",), {"x": 0}, {"s": 1, "a": 2})
    assert (first.end, first.step, first.start, first.max_steps) == (2, 0.1, 0, 10_000)
    assert (first.observe, first.method) == ({"end": "x"}, {"rel_error": 0.1})
    assert first.event.condition == "x > a" and model.equations.startswith("dx")
    changed = first.set({"a": 3}, T=1, dt=0.5)
    assert (changed.model.parameters["a"], changed.end, changed.step) == (3, 1, 0.5)
    assert dataclasses.replace(first, end=4).end == 4

    functions = ts.SDE.from_functions(
        drift=lambda t, x: -x, diffusion=lambda t, x: 1 + 0 * x, start=[0.0], noise="diagonal"
    )
    simulator = ts.Simulator(step=lambda t, x, rng: [x[0] + rng.normal()], start=[0.0], replay=True)
    events = [
        ts.Final(lambda x: x[0], above=0.5),
        ts.Average(lambda x: x[0], below=-0.2),
        ts.Reach(lambda x: x[0], above=1, before=lambda x: x[0] < -1),
    ]
    assert (events[0].above, events[1].below, callable(events[2].before)) == (0.5, -0.2, True)
    for model in (functions, simulator):
        for event in events:
            options = {"score": lambda t, x: 0 * x[0], "replicas": 20, "runs": 4, "replay": True}
            assert 0 < ts.estimate(ts.Problem(model, event, 2, 0.5), seed=1, **options).probability


@pytest.mark.parametrize("options", [{}, {"replicas": 100, "kill": 5, "score": "auto"}])
def test_a_result(options):
    result = ts.estimate(
        problem=problem(ts.Reach("x > a")),
        rel_error=0.04,
        max_time=200,
        seed="1",
        set={"a": 2.2},
        observe={"when": "t"},
        workers=2,
        out="a.nc",
        resume=True,
        **options,
    )
    assert isinstance(result, ts.Result) and result.reliable and result.seed == 1
    assert_keys(result.to_dict(), RESULT)
    assert all(hasattr(result, key) for key in RESULT)
    when = result.observables["when"]
    assert all(when[key] == getattr(when, key) > 0 for key in OBSERVABLE)
    assert result.estimates.shape == (result.runs,)
    assert result.estimates.mean() == pytest.approx(result.probability)
    assert result.interval[0] < result.probability < result.interval[1]

    paths = result.paths(n=4, every=2, seed=3)
    assert paths["x"].dims == paths["quantity"].dims == ("path", "time")
    curve = result.tail_curve()
    assert set(curve) >= {"probability", "log10_probability", "std_error", "low", "high"}
    assert curve["probability"].sel(threshold=2.2) == pytest.approx(result.probability)
    assert curve["probability"].max() > 0.5
    assert set(result.return_times()) >= {"return_time", "low", "high"}
    value, error, (low, high) = found = result.threshold(probability=0.05)
    assert (value, error, (low, high)) == (found.value, found.std_error, found.interval)
    for kind in ("paths", "tail", "convergence", "return_times", "score", None):
        axes = Figure().subplots()
        assert result.plot(kind=kind, ax=axes) is axes.figure
    assert "probability" in repr(result) and "<table" in result._repr_html_()

    result.save(path="b.nc")
    assert ts.open_result(path="b.nc").to_dict() == result.to_dict()
    for name in ("a.nc", "b.nc"):
        with xarray.open_dataset(name) as data:
            assert set(data.attrs) >= {
                "format", "format_version", "tailsplit_version", "seed", "summary", "problem", "job"
            }  # fmt: skip
            assert set(data) >= {
                "estimate", "log_estimate", "steps", "observed", "tail_probability",
                "tail_log_sums", "rare_path_x", "rare_quantity", "typical_quantity",
            }  # fmt: skip
            assert_keys(json.loads(data.attrs["summary"]), RESULT)
    other = ts.estimate(problem(ts.Reach("x > a")), set={"a": 2.2}, observe={"when": "t"}, runs=3)
    assert ts.merge("a.nc", other).runs == ts.merge(["a.nc", other]).runs == result.runs + 3


def test_studies():
    options = {"runs": 30, "seed": 1}
    comparison = ts.compare(problem=problem(), scores=["timed", "auto"], barrier="a*t/T", **options)
    sweep = ts.sweep(problem=problem(), over="a", values=[1, 2], **options)
    rate = ts.rate_function(problem=problem(ts.Average("x > 1")), times=[2, 4], **options)
    kinds = [(comparison, ts.Comparison, COMPARISON), (sweep, ts.Sweep, {}), (rate, ts.Rate, RATE)]
    for study, kind, keys in kinds:
        assert isinstance(study, kind) and study.seed == 1 and isinstance(study.warnings, list)
        assert_keys(study.to_dict(), STUDY | keys)
        assert all(hasattr(study, key) for key in keys.keys() - {"p_max_std_error"})
        assert len(study) == 2 and list(study) == study.results and study[1] is study.results[1]
        assert isinstance(study[0], ts.Result) and study.plot(ax=None).axes
        study.save(path="study.nc")
        assert type(ts.open_result("study.nc")) is kind and "<table" in study._repr_html_()
        study.to_csv(path="study.csv")
        head, *rows = csv.reader(Path("study.csv").read_text("utf-8-sig").splitlines())
        assert head[1 : 1 + len(COLUMNS)] == COLUMNS and len(rows) == 2
    assert comparison.efficiency[0] == 1 and isinstance(comparison.p_max, ts.Result)
    assert (sweep.over, sweep.values, rate.values) == ("a", [1, 2], [2, 4])
    assert isinstance(rate, ts.Sweep) and ts.sweep(problem(), {"a": [1]}, **options).values == [1]
    assert len(ts.sweep(lambda a: problem().set(a=a), "level", [1], **options)) == 1


def test_a_cluster():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    Path("p.toml").write_text(FILE + METHOD)
    with distributed.LocalCluster(n_workers=1, processes=False, **where) as cluster:
        with cluster.get_client() as client:
            one = ts.estimate(ts.load(path="p.toml"), client=client)
        other = ts.estimate(ts.load("p.toml"), scheduler=cluster.scheduler_address)
        printed = as_json("run", "p.toml", "--scheduler", cluster.scheduler_address)
    assert np.array_equal(one.estimates, other.estimates)
    assert [printed[key] for key in ("score", "replicas", "kill", "runs")] == ["timed", 50, 2, 30]


@pytest.mark.slow
def test_the_commands():
    Path("p.toml").write_text(FILE)
    job = ["--seed", 1, "--set", "s=1", "--workers", 1, "--max-time", 200]
    sizes = ["--replicas", 50, "--kill", 2, "--runs", 40, "--barrier", "a*t/T", *job]
    one = ["--plot", "p.png", "--plot-kind", "tail", "--threshold-for", 0.05]
    table = ["--csv", "t.csv", "--plot", "t.svg"]
    found = as_json("run", "p.toml", "--score", "timed", *sizes, "--out", "1.nc", "--resume", *one)
    assert_keys(found, RESULT)
    assert_keys(found["observables"]["end"], dict.fromkeys(OBSERVABLE, float))
    assert_keys(found["threshold"], {"value": float, "std_error": float, "interval": list})
    assert as_json("show", "1.nc", *one) == found
    assert_keys(as_json("run", "p.toml", "--rel-error", "10%", "--out", "2.nc"), RESULT)
    assert_keys(as_json("merge", "1.nc", "2.nc", "--out", "3.nc", *one), RESULT)
    for name, own, keys, each in [
        ("compare", ["--score", "timed", "--score", "plain"], COMPARISON, "efficiency"),
        ("sweep", ["--over", "a=1,2", "--score", "timed"], {}, "value"),
        ("rate", ["--times", "1,2", "--score", "timed"], RATE, "value"),
    ]:
        found = as_json(name, "p.toml", *own, *sizes, *table, "--out", f"{name}.nc", "--resume")
        assert_keys(found, STUDY | keys)
        assert_keys(found["results"][0], RESULT | {each: float})
    assert as_json("show", "rate.nc", *table) == found
    assert all(Path(name).stat().st_size for name in ("p.png", "t.svg", "t.csv", "3.nc"))


@pytest.mark.slow
def test_the_small_commands():
    Path("p.toml").write_text(FILE)
    Path("p.py").write_text("import tailsplit as ts\nproblem = ts.load('p.toml')")
    assert command("--version").stdout.startswith("tailsplit ")
    assert "--install-completion" in command("-h").stdout
    for form in ("text", "llvm", "assembly"):
        assert command("kernel", "p.py", "--form", form, "--score", "x", "--set", "a=1").stdout
    for name in ([], ["lorenz"]):
        Path("new.toml").write_text(command("new", *name).stdout)
        assert isinstance(ts.load("new.toml"), ts.Problem)
    assert command("run", "absent.toml", status=2).stderr.startswith("error:")
