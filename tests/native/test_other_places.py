"""Other processors, Numba switched off or changed, and caches that are shared or old."""

import os
import platform
import subprocess
import sys
import time

import pytest

import tailsplit as ts
from tailsplit._native import cache, machine
from tests.helpers import ROOT, assert_meets, ou


def python(code, **env):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | env, cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="this is an x86 processor")
def test_a_chaotic_result_on_another_processor(folder, monkeypatch):
    """Each step maps x to 3.9·x·(1 − x), nearly, so a rounding error soon makes another path."""
    equations = "dx = (3.9*x*(1 - x) - x)*dt; dy = (x - 0.6 - y)*dt + dW/10"
    problem = ts.Problem(
        ts.SDE(equations, {"x": "uniform(0.2, 0.8)", "y": 0}), ts.Final("y > 0.5"), 200, 1
    )
    truth = ts.estimate(problem, score="none", replicas=10_000, runs=100, seed=2)
    ts.estimate(problem, score="timed", replicas=500, runs=50, seed=1, out="a.nc")
    monkeypatch.setattr(machine, "processor", lambda: ("sandybridge", ""))
    assert (ts.open_result("a.nc").paths(10)["y"][:, -1] > 0.5).all()
    resumed = ts.estimate(problem, runs=100, out="a.nc", resume=True)
    assert_meets(resumed, truth.probability, truth_error=truth.rel_error)
    assert (resumed.paths(10)["y"][:, -1] > 0.5).all()


@pytest.mark.slow
def test_with_numba_switched_off_and_its_private_parts_gone(tmp_path):
    code = """if 1:
    import sys, numba
    sys.modules["tailsplit._native.for_numba.cache"] = None
    from tests.helpers import ou, ts
    print(ts.estimate(ou(), score="timed", replicas=50, runs=5, seed=1).probability)
    assert not numba.extending.is_jitted(numba.njit(lambda: 1))
    """
    expected = ts.estimate(ou(), score="timed", replicas=50, runs=5, seed=1).probability
    assert float(python(code, NUMBA_DISABLE_JIT="1")) == expected


def test_private_parts_of_libraries_stay_in_two_files():
    users = [
        file.name
        for file in (ROOT / "src").rglob("*.py")
        if any(word in file.read_text() for word in ("numba.core", "numba.cpython", "joblib"))
    ]
    assert sorted(users) == ["cache.py", "links.py"]


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.setenv("TAILSPLIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_cache_that_others_can_write_is_not_trusted(place):
    cache.write("a.kernel", b"code")
    assert cache.read("a.kernel") == b"code"
    (place / "a.kernel").chmod(0o666)
    assert cache.read("a.kernel") is None
    cache.write("a.kernel", b"code")
    place.chmod(0o777)
    with pytest.warns(RuntimeWarning, match="others can write"):
        assert cache.read("a.kernel") is None


def test_the_cache_is_pruned_of_its_own_old_entries(place):
    place.mkdir(mode=0o700)
    for name in ("0" * 32 + ".kernel", "mine.kernel"):
        (place / name).write_bytes(b"old")
        os.utime(place / name, (time.time() - 1e7,) * 2)
    cache.write("1" * 32 + ".kernel", b"new")
    assert sorted(os.listdir(place)) == ["1" * 32 + ".kernel", "mine.kernel"]


def test_the_cache_is_where_the_system_wants_it():
    code = """if 1:
    import os, sys
    from tailsplit._native import cache
    sys.platform = "darwin"
    os.environ.pop("TAILSPLIT_CACHE"), os.environ.pop("XDG_CACHE_HOME", None)
    print(cache.folder())
    """
    assert python(code).strip().endswith("Library/Caches/tailsplit")


def test_a_user_with_no_home_folder(monkeypatch):
    import platformdirs

    def homeless(*args, **options):
        raise RuntimeError("could not determine the home directory")

    monkeypatch.delenv("TAILSPLIT_CACHE")
    monkeypatch.setattr(platformdirs, "user_cache_path", homeless)
    model = ts.SDE("dx = -x*cos(x/77)*dt + dW", {"x": 0})  # no other test has compiled it
    assert ts.estimate(ts.Problem(model, ts.Final("x > 2"), 1, 0.1), runs=20, seed=1).runs == 20
