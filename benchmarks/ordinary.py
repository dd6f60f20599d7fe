"""How soon ordinary problems get their answer, and how that compares with an earlier release."""

import math
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager

from benchmarks.common import ROOT, held, report, timed
from reference.misled import known_in

EARLIER = "6e22f1b"


@contextmanager
def sources():
    """The folders of both packages. The earlier one comes from the history of this clone."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", EARLIER, "src"], cwd=ROOT)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        both = {"now": f"{ROOT}/src", EARLIER: f"{folder}/src"}
        subprocess.run([sys.executable, "-m", "compileall", "-q", *both.values()], check=True)
        yield both


def python(source, cache, *arguments, **options):
    environment = os.environ | {"PYTHONPATH": source, "TAILSPLIT_CACHE": cache}
    return subprocess.run([sys.executable, "-m", *arguments], env=environment, cwd=ROOT, **options)


def run_example(source, cache, name="start"):
    file = ROOT / "src" / "tailsplit" / "_examples" / f"{name}.toml"
    python(source, cache, "tailsplit", "run", file, check=True, stdout=subprocess.DEVNULL)


def stalled():
    rows, times, right = [], [], True
    for name, known in known_in("stalled").items():
        result = known.solve(seed=1)
        times.append(result.seconds)
        if known.truth:
            z = known.z_of(result)
            right &= result.reliable and abs(z) <= 4 and result.rel_error <= 0.1
            found = [f"{known.truth:.3e}", f"{z:+.1f}", f"{result.rel_error:.1%}"]
        else:
            right &= math.isnan(result.probability)
            found = ["0", "–", "no estimate"]
        rows.append([name, *found, f"{result.seconds:.1f}"])
    median = statistics.median(times)
    met = held("hard problems", right and median <= 10 and max(times) <= 60)
    rows.append(["median", "", "", "", f"{median:.1f}"])
    rows.append(["target", "", "≤ 4", "≤ 10%", f"median ≤ 10, each ≤ 60: {met}"])
    report("Textbook problems that are hard", ["Problem", "True", "z", "Error", "Seconds"], rows)


def first_job():
    def cold(source, name):
        with tempfile.TemporaryDirectory() as cache:
            return timed(lambda: run_example(source, cache, name))[0]

    rows = []
    with sources() as both:
        for name in ("start", "double_well"):
            turns = [[cold(source, name) for source in both.values()] for _ in range(2)]
            now, then = map(min, zip(*turns, strict=True))
            target = f"≤ 0.5: {held('first job', now <= then / 2)}" if name == "start" else ""
            rows.append([name, f"{now:.1f}", f"{then:.1f}", f"{now / then:.2f}", target])
    report("The first job on a machine", ["Example", "Now, s", EARLIER, "Ratio", "Target"], rows)


def main():
    stalled()
    first_job()
