"""The cache of compiled code, and other processors."""

import gc
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

import tailsplit as ts
from tailsplit._native import machine, program
from tests.helpers import COMMAND, OU_FILE, as_json, assert_meets, example, ou

JOB = ["run", "p.toml", "--seed", "1", "--runs", "10", "--sampler", "splitting"]


@pytest.fixture(autouse=True)
def problem_file(folder):
    (folder / "p.toml").write_text(OU_FILE)


def test_new_values_compile_nothing(monkeypatch):
    ts.estimate(ou(), runs=3), ts.estimate(example("double_well"), runs=3)
    monkeypatch.setattr(machine, "_optimised", None)
    assert ts.estimate(ou().set(a=3.1, s=1.3, T=3, dt=0.001), runs=3, seed=1).score == "gaussian"
    assert ts.estimate(example("double_well").set(T=3), runs=3, seed=1).score == "grid"


@pytest.mark.slow
def test_a_cache_that_is_shared_damaged_or_unwritable(folder):
    expected = ts.estimate(ou(), seed=1, runs=10, sampler="splitting").probability
    env = os.environ | {"TAILSPLIT_CACHE": str(folder / "cache")}
    with subprocess.Popen([*COMMAND, *JOB], env=env, stdout=subprocess.DEVNULL) as rival:
        assert as_json(*JOB, env=env)["probability"] == expected
    assert rival.returncode == 0
    entries = sorted(Path("cache").iterdir())
    assert {entry.suffix for entry in entries} == {".kernel", ".engine"}
    for index, entry in enumerate(entries):
        content = entry.read_bytes()
        entry.write_bytes([b"", content[:-9], content[:99] + b"?!" + content[101:]][index % 3])
    assert as_json(*JOB, env=env)["probability"] == expected
    env["TAILSPLIT_CACHE"] = str(folder / "p.toml" / "not a folder")
    assert as_json(*JOB, env=env)["probability"] == expected


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize("processor", ["haswell", "x86-64"])
def test_narrower_processors(monkeypatch, processor):
    """AVX2 gives the same bits. Without fused multiply-adds, only the law is the same."""
    if processor == "haswell" and "+avx2" not in machine.processor()[1]:
        pytest.skip("this processor has no AVX2")
    options = {"score": "timed", "replicas": 100, "runs": 100, "seed": 1}
    periodic = example("periodic").set(a=1)
    native = ts.estimate(periodic, **options)
    monkeypatch.setattr(machine, "processor", lambda: (processor, ""))
    narrow = ts.estimate(periodic, **options)
    assert processor != "haswell" or narrow.paths(3).identical(native.paths(3))
    assert_meets(narrow, 1.4905e-2)
    assert_meets(ts.estimate(example("double_well"), seed=1), 5.53e-6)


def test_a_program_cut_into_pieces_has_the_same_bits(monkeypatch):
    options = {"score": "timed", "replicas": 50, "runs": 5, "seed": 1}
    whole = ts.estimate(example("double_well").set(T=5), **options)
    monkeypatch.setattr(program, "PIECE", 3)
    assert (
        ts.estimate(example("double_well").set(T=5), **options).probability == whole.probability > 0
    )


def test_collecting_a_failed_job_does_no_harm():
    for _ in range(3):
        with pytest.raises(ts.RunError):
            ts.estimate(ou(), score="log(x)", seed=1)
        gc.collect()
    assert ts.estimate(ou(), runs=3, seed=1).probability > 0


def test_a_second_process_loads_the_loop_from_the_cache():
    code = "import tailsplit as ts; ts.estimate(ts.load('p.toml'), runs=2)"
    code += "; from tailsplit._samplers.splitting.loop import split"
    code += "; print(len(split.stats.cache_misses))"
    ts.estimate(ou(), runs=2)
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0"
