import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import tailsplit as ts
from scripts.common import example
from tailsplit._tuning.committors.candidates import CANDIDATES

__all__ = ["example"]

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "tailsplit"]
OU_FILE = """\
[model]
equations = "dx = -x*dt + s*dW"
start = { x = 0 }

[parameters]
s = 1
a = 2.5

[time]
end = 2
step = 0.02

[event]
final = "x > a"
"""


def ou(event=None, **more):
    model = ts.SDE("dx = -x*dt + s*dW", {"x": 0}, {"s": 1, "a": 2.5})
    return ts.Problem(model, event or ts.Final("x > a"), **{"end": 2, "step": 0.02} | more)


def assert_within(value, error, truth, largest_error, truth_error=0.0):
    """Within 4 standard errors, which must be small enough for that to mean something."""
    z = (value - truth) / math.hypot(error, truth_error * truth)
    assert abs(z) <= 4, f"{value:.5g} is {z:.1f} standard errors from {truth:.5g}"
    size = max(abs(truth), abs(value))  # a job that is asked for an error meets it by its own value
    assert error <= largest_error * size, f"the error {error / size:.2%} is too large"


def assert_meets(result, truth, largest_error=0.06, truth_error=0.0):
    assert_within(result.probability, result.std_error, truth, largest_error, truth_error)


def assert_same_bits(one, other):
    assert np.array_equal(one.estimates, other.estimates)
    ignored = {"seconds": None}
    assert one.to_dict() | ignored == other.to_dict() | ignored
    assert one.tail_curve().identical(other.tail_curve())
    for a, b in zip(one._record.tally.lineages, other._record.tally.lineages, strict=True):
        assert np.array_equal(a, b)


def command(*args, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=200, **options
    )
    assert done.returncode == status, done.stderr
    return done


def as_json(*args, **options):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(command(*args, "--json", **options).stdout, parse_constant=refuse)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def assert_right_and_reliable(known):
    result = known.solve(seed=1)
    value = result.mean_time if known.mean_time else result.probability
    assert result.reliable
    assert_within(value, result.std_error, known.truth, 0.06, known.doubt)


def only_candidates(monkeypatch, *names):
    """The search builds no other committor."""
    known = [each.name for each in CANDIDATES]
    assert set(names) <= set(known)
    monkeypatch.setenv("TAILSPLIT_WITHOUT", ",".join(each for each in known if each not in names))


def cases(names, quick=(), skipped=None, calibrated=()):
    """Parameters for a test. All but the `quick` are slow; `skipped` gives reasons by name.

    The `calibrated` take about a minute each, and are left to `make calibrate`.
    """
    skipped = skipped or {}
    assert {*quick, *skipped, *calibrated} <= set(names)
    names = [name for name in names if name not in calibrated]
    marks = {name: () if name in quick else pytest.mark.slow for name in names}
    marks |= {name: pytest.mark.skip(reason=why) for name, why in skipped.items()}
    return [pytest.param(name, marks=mark) for name, mark in marks.items()]
