"""A wrapper around a program that reads a restart file, runs a while, and writes a new one.

The state is the content of the restart file, not its name: replicas must not share a file. The
program's seed comes from `rng`, so that a path can be replayed.

Run it with: tailsplit run examples/external_program.py --replicas 20 --runs 20
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import tailsplit as ts

COMMAND = [sys.executable, "-S", "-E", str(Path(__file__).with_name("solver.py"))]


def step(t, restart, rng):
    with tempfile.TemporaryDirectory() as folder:
        old, new = Path(folder, "old.restart"), Path(folder, "new.restart")
        old.write_bytes(restart)
        subprocess.run([*COMMAND, old, new, str(rng.integers(2**63))], check=True)
        return new.read_bytes()


def position(restart):
    return float(restart)


problem = ts.Problem(ts.Simulator(step, start=b"0.0"), ts.Final(position, above=1.5), end=3, step=1)

if __name__ == "__main__":
    print(ts.estimate(problem, replicas=20, runs=20))
