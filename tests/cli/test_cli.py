import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import tailsplit as ts
from tailsplit._cli.main import _examples
from tests.helpers import COMMAND, OU_FILE, as_json, command, ou

KEYS = {
    "probability", "log10_probability", "std_error", "interval", "variance", "ideal_variance",
    "nonzero_fraction", "reliable", "warnings", "runs", "replicas", "kill", "score", "seed",
    "steps", "seconds", "observables",
}  # fmt: skip


@pytest.fixture(autouse=True)
def problem_file(folder):
    (folder / "p.toml").write_text(OU_FILE)


def test_run_save_show_and_merge():
    found = as_json("run", "p.toml", "--seed", 1, "--set", "a=2", "--set", "T=1", "--out", "1.nc")
    assert set(found) >= KEYS and found["seed"] == "1"
    assert found["probability"] == ts.estimate(ou().set(a=2, T=1), seed=1).probability
    assert as_json("show", "1.nc", "--plot", "1.svg") == found
    assert "<svg" in Path("1.svg").read_text()
    ts.estimate(ou().set(a=2, T=1), seed=2, out="2.nc")
    pool = as_json("merge", "1.nc", "2.nc", "--out", "3.nc", "--threshold-for", "0.01")
    assert pool["runs"] == ts.open_result("3.nc").runs == 2 * found["runs"]
    assert 1.4 < pool["threshold"]["value"] < 1.7
    assert "3.nc exists" in command("merge", "1.nc", "2.nc", "--out", "3.nc", status=2).stderr


@pytest.mark.slow
def test_json_is_strict_and_warnings_go_to_stderr():
    found = as_json("run", "p.toml", "--set", "s=0", "--runs", 1)
    assert found["probability"] == 0 and found["log10_probability"] is None
    done = command("run", "p.toml", "--runs", 1)
    assert "NOT reliable" in done.stdout and "warning: One run" in done.stderr


@pytest.mark.slow
def test_studies():
    found = as_json(
        "compare", "p.toml", "--score", "timed", "--score", "auto", "--seed", 1, "--plot", "c.pdf"
    )
    assert found["agree"] and found["p_max"] > found["results"][0]["probability"]
    assert all(set(each) >= KEYS | {"efficiency"} for each in found["results"])
    found = as_json("sweep", "p.toml", "--over", "a=1,2", "--csv", "s.csv", "--out", "s.nc")
    assert [each["value"] for each in found["results"]] == [1, 2] and as_json(
        "show", "s.nc"
    ) == found
    assert len(Path("s.csv").read_text().splitlines()) == 3
    assert set(as_json("rate", "p.toml", "--times", "1,2")) >= {
        "rate",
        "rate_std_error",
        "slope",
        "results",
    }


@pytest.mark.slow
def test_a_python_file_may_print():
    Path("p.py").write_text(
        "import tailsplit as ts\nprint('hello')\n"
        "model = ts.Simulator(lambda t, x, rng: x + rng.normal() + 1 / float(t - 3), 0.0)\n"
        "problem = ts.Problem(model, ts.Final(lambda x: x, above=0), end=2, step=1)\n"
    )
    assert as_json("run", "p.py", "--runs", 3)["runs"] == 3
    failed = command("run", "p.py", "--set", "T=5", status=1).stderr
    assert 'File "p.py", line 3' in failed and "ZeroDivisionError" in failed and "t = 3" in failed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("args", "status", "message"),
    [
        (["run", "absent.toml"], 2, "absent.toml: cannot read it"),
        (["run", "p.toml", "--set", "a"], 2, "NAME=VALUE"),
        (["run", "p.toml", "--rel-error", "0,01"], 2, "decimal comma"),
        (["run", "p.toml", "--plot", "no/p.png"], 2, "does not exist"),
        (["run", "p.toml", "--plot", "p.doc"], 2, "must end in"),
        (["run", "p.toml", "--score", "[red]x"], 2, "[red]x"),
        (["run", "p.toml", "--score", "sqrt(x)"], 1, "the score is NaN"),
        (["show", "p.toml"], 2, "not a tailsplit result"),
        (["new", "lorentz"], 2, "lorenz"),
    ],
)
def test_errors(args, status, message):
    done = command(*args, status=status)
    assert message in done.stderr and "Traceback" not in done.stderr and not done.stdout


@pytest.mark.parametrize("name", _examples())
def test_every_example_is_a_commented_problem(name, capsys):
    ts._cli.main.new(name)
    Path("new.toml").write_text(text := capsys.readouterr().out)
    assert text.startswith("#") and isinstance(ts.load("new.toml"), ts.Problem)


def test_version_and_kernel_listing():
    assert command("--version").stdout == f"tailsplit {ts.__version__}\n"
    assert "x <- where(" in command("kernel", "p.toml").stdout


@pytest.mark.slow
def test_progress_on_a_terminal():
    ours, theirs = pty.openpty()
    call = [*COMMAND, "run", "p.toml", "--runs", "8000"]
    seen = b""
    with subprocess.Popen(
        call, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    ):
        os.close(theirs)
        with open(ours, "rb", buffering=0) as screen, pytest.raises(OSError):  # when it closes
            while True:
                seen += screen.read(4096)
    assert b"of 8,000 runs, p = " in seen and b"reliable" in seen


def test_a_local_job_imports_nothing_heavy():
    code = (
        "import sys, tailsplit as ts; ts.estimate(ts.load('p.toml'), runs=3); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "numba" in loaded and not {"xarray", "matplotlib", "distributed", "scipy.stats"} & set(
        loaded
    )
