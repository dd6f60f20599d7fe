"""Kill a job with SIGKILL at random moments, resume it, and compare with an unbroken one.

python -m scripts.soak [KILLS]
"""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import tailsplit as ts
from scripts.common import example

# The job saves as often as it can, so that many kills land in the middle of a save.
JOB = """
import sys
from tailsplit._cli.main import main
from tailsplit._results.files import disk
disk._SAVE_SECONDS, disk._SAVE_SHARE = 0, 1e9
main()
"""
SLOW_SIMULATOR = """
import time
import tailsplit as ts

def step(t, x, rng):
    time.sleep(0.004)
    with open("calls", "a") as log:
        log.write(".")
    return 0.9 * float(x) + 0.1**0.5 * rng.standard_normal()

problem = ts.Problem(ts.Simulator(step, 0.0), ts.Final(float, above=3.4), 20, 1)
"""


def soak(problem_file, options, kills, longest_wait):
    """The result after the last resume, and what was on disk after each kill."""
    rng, saved = random.Random(1), []
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "job.nc")
        call = [sys.executable, "-c", JOB, *options, problem_file, "--out", out, "--resume"]
        while len(saved) < kills:
            before = out.stat().st_mtime_ns if out.exists() else None
            with subprocess.Popen(call, stdout=subprocess.DEVNULL) as job:
                while job.poll() is None and (not out.exists() or out.stat().st_mtime_ns == before):
                    time.sleep(0.002)
                time.sleep(rng.uniform(0, longest_wait))
                if job.poll() is not None:
                    raise RuntimeError("the job ended before it could be killed")
                job.kill()
            saved.append(ts.open_result(out))
        subprocess.run(call, check=True, stdout=subprocess.DEVNULL)
        return ts.open_result(out), saved


# The example, the command with its options, and an error. That or the runs are for one kill.
JOBS = {
    "splitting": ("double_well", "run", {"sampler": "splitting"}, 0.015),
    "guided": ("double_well", "run", {}, 0.001),
    "the SDE itself": ("corridor", "run", {"set": {"dt": "auto"}, "runs": 400}, None),
    "a mean time": ("escape", "mean-time", {"runs": 200}, None),
}


def has_the_same_bits(name, kills):
    problem, command, options, error = JOBS[name]
    options = options | {"seed": 1} | ({"rel_error": error / kills**0.5} if error else {})
    if "runs" in options:
        options["runs"] *= kills
    flags = [
        f"--{key.replace('_', '-')}={'dt=auto' if key == 'set' else value}"
        for key, value in options.items()
    ]
    file = Path(ts.__file__).parent / "_examples" / f"{problem}.toml"
    result, saved = soak(file, [command, *flags], kills, 0.1)
    unbroken = (ts.estimate if command == "run" else ts.mean_time)(example(problem), **options)
    same = np.array_equal(*(each._record.tally.log_estimates for each in (result, unbroken)))
    same &= result.to_dict() | {"seconds": 0} == unbroken.to_dict() | {"seconds": 0}
    if command == "run":
        same &= result.tail_curve().identical(unbroken.tail_curve())
        same &= result.paths(50).identical(unbroken.paths(50))
    bits = "the same" if same else "OTHER"
    progress = f"up to {saved[-1].runs} of {unbroken.runs} runs"
    print(f"{name}: killed {kills} times, {progress}: {bits} bits.")
    return same


def has_the_same_derivatives(kills):
    file, error = Path(ts.__file__).parent / "_examples" / "capital.toml", 0.05 / kills**0.5
    study, saved = soak(file, ["sensitivity", "--seed=1", f"--rel-error={error}"], kills, 1.0)
    unbroken = ts.sensitivity(ts.load(file), seed=1, rel_error=error)
    same = study.sensitivities == unbroken.sensitivities and study.reliable
    print(
        f"a sensitivity: killed {kills} times, up to {len(saved[-1].sensitivities)} of "
        f"{len(study.sensitivities)} parameters: {'the same' if same else 'OTHER'} bits."
    )
    return same


def damage(file, place):
    """Zero 4 kB, at this share of its length."""
    data = bytearray(file.read_bytes())
    block = slice(first := int(place * len(data)), first + 4096)
    data[block] = bytes(len(data[block]))
    file.write_bytes(data)


def steered_has_the_same_bits(kills):
    """It is killed at random counts of its calls, in the set-up too.

    After every fifth kill, a block of its checkpoint is zeroed.
    """
    rng, options = random.Random(1), ["--rel-error=0.1", "--seed=1", "--workers=2", "--resume"]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "slow.py")).write_text(SLOW_SIMULATOR)
        (log := Path(folder, "calls")).touch()

        def call(out):
            return [sys.executable, "-m", "tailsplit", "run", file, *options, "--out", out]

        subprocess.run(call("unbroken.nc"), check=True, stdout=subprocess.DEVNULL, cwd=folder)
        needed = log.stat().st_size
        log.write_text("")
        marks = sorted(int(0.95 * needed * rng.random() ** 2) + 50 for _ in range(kills))
        for count, mark in enumerate(marks, 1):
            with subprocess.Popen(call("job.nc"), stdout=subprocess.DEVNULL, cwd=folder) as job:
                mark = max(mark, log.stat().st_size + 50)
                while job.poll() is None and log.stat().st_size < mark:
                    time.sleep(0.002)
                job.kill()
            if count % 5 == 0 and (checkpoint := Path(folder, "job.nc.run")).exists():
                damage(checkpoint, rng.random())
        subprocess.run(call("job.nc"), check=True, stdout=subprocess.DEVNULL, cwd=folder)
        repeated = log.stat().st_size - needed
        result, unbroken = (ts.open_result(Path(folder, n)) for n in ("job.nc", "unbroken.nc"))
    same = result.to_dict() | {"seconds": 0} == unbroken.to_dict() | {"seconds": 0}
    same &= result.score == "steered" and result.paths(20).identical(unbroken.paths(20))
    print(
        f"a steered simulator: killed {kills} times, which cost {repeated:,} calls beside its "
        f"{needed:,}: {'the same' if same else 'OTHER'} bits."
    )
    return same


def main():
    kills = int(sys.argv[1]) if sys.argv[1:] else 25
    same = [has_the_same_bits(name, kills) for name in JOBS]
    same += [has_the_same_derivatives(kills), steered_has_the_same_bits(kills)]
    sys.exit(0 if all(same) else 1)


if __name__ == "__main__":
    main()
