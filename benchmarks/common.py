"""What the benchmarks share. Every figure is a ratio of timings taken side by side."""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

from scripts.common import markdown

ROOT = Path(__file__).parent.parent
misses = []


def report(title, head, rows):
    print(f"## {title}\n\n{markdown(head, rows)}", flush=True)


def held(name, condition):
    """Note a target, and word how it came out."""
    if not condition:
        misses.append(name)
    return "met" if condition else "MISSED"


def geometric_mean(values):
    return math.exp(sum(map(math.log, values)) / len(values))


def timed(work):
    began = time.perf_counter()
    outcome = work()
    return time.perf_counter() - began, outcome


def fastest(*works, repeats=3):
    """The least time of each, taken in turns, since the machine's speed wanders."""
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return [min(column) for column in zip(*rounds, strict=True)]


def in_new_process(code, **environment):
    """Its wall time, its peak memory in MB, and what it printed as JSON."""
    began = time.perf_counter()
    peak = "print([l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l][0])"
    prelude = "import json, tailsplit as ts, numpy as np\nfrom scripts.common import example\n"
    output = subprocess.run(
        [sys.executable, "-c", f"{prelude}{code}\n{peak}"],
        env=os.environ | environment,
        cwd=ROOT,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    ).stdout.splitlines()
    return (
        time.perf_counter() - began,
        int(output[-1]) / 1000,
        json.loads(output[0]) if output[1:] else None,
    )
