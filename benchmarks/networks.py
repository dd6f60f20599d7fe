"""Reaction networks: against a direct-method loop in C, steered against plain, and their growth."""

import importlib.util
import json
import subprocess
import tempfile

import numpy as np

import tailsplit as ts
from benchmarks.common import ROOT, fastest, held, report, timed
from benchmarks.ordinary import EARLIER, python, sources
from reference.misled import known_in
from tailsplit._base import randomness
from tailsplit._models.building import model_for
from tailsplit._problem.settings import Settings
from tailsplit._tuning.selection import choose
from tailsplit._workers.control import Control, Watcher
from tailsplit._workers.threads import Workers
from tailsplit._workers.workload import Workload

# Each network gets a loop of its own, in which all is unrolled and the counts stay in registers.
_LOOP = """#include <math.h>
#include <stdint.h>
#include <stdio.h>
static uint64_t s0 = 1, s1 = 0x9e3779b97f4a7c15;
static inline double uniform(void) {
  uint64_t a = s0, b = s1 ^ a, sum = a + s1;
  s0 = (a << 24 | a >> 40) ^ b ^ b << 16, s1 = b << 37 | b >> 27;
  return ((int64_t)(sum >> 11) + 1) * 0x1p-53;
}
int main(void) {
  long count = 0;
  for (int path = 0; path < %d; path++)
    for (double t = 0, %s;; count++) {
      double a0 = 0, %s;
      if ((t -= log(uniform()) / a%d) > %g) break;
      double mark = uniform() * a%d;
      %s
    }
  printf("%%ld", count);
}
"""
_FUTILE = [("E S", "ES", 1), ("ES", "E S", 1), ("ES", "E P", 0.1)]
_FUTILE += [("F P", "FP", 1), ("FP", "F P", 1), ("FP", "F S", 0.1)]


def _ring(size):
    return [(f"X{i}", f"X{(i + 1) % size}", 1) for i in range(size)], {"X0": 100}, 100


NETWORKS = {
    "birth and death": ([("", "X", 1), ("X", "", 0.025)], {"X": 40}, 5000),
    "futile cycle": (_FUTILE, {"E": 1, "S": 50, "F": 1, "P": 50}, 2500),
    "a ring of 20": _ring(20),
    "a ring of 200": _ring(200),
}


def _in_c(reactions, start, end, paths, program):
    names = sorted({x for each in reactions for side in each[:2] for x in side.split()})
    sums, choices = [], []
    for index, (taken, made, rate) in enumerate(reactions):
        sums.append(f"a{index + 1} = a{index} + {' * '.join([f'{rate:.17g}', *taken.split()])}")
        changes = [f"{x}--" for x in taken.split()] + [f"{x}++" for x in made.split()]
        choices.append(f"if (mark <= a{index + 1}) {', '.join(changes)};")
    first, last = ", ".join(f"{x} = {start.get(x, 0)}" for x in names), len(reactions)
    source = _LOOP % (paths, first, ", ".join(sums), last, end, last, " else ".join(choices))
    call = ["cc", "-O3", "-march=native", "-ffast-math", "-xc", "-", "-o", program, "-lm"]
    subprocess.run(call, input=source, text=True, check=True)
    return lambda: int(subprocess.check_output([program]))


def _in_rebop(reactions, start, end, paths):
    import rebop

    system = rebop.Gillespie()
    for taken, made, rate in reactions:
        system.add_reaction(rate, taken.split(), made.split())
    options = {"tmax": end, "nb_steps": 1, "sparse": len(reactions) > 10}
    return lambda: [system.run(start, rng=seed, **options) for seed in range(paths)]


def plain(paths=256):
    rows, each = [], {}
    for name, (reactions, start, end) in NETWORKS.items():
        lines = [
            f"{' + '.join(a.split())} -> {' + '.join(b.split())} @ {k}" for a, b, k in reactions
        ]
        model = ts.Reactions("\n".join(lines), start)
        with tempfile.TemporaryDirectory() as folder:
            works = [lambda m=model, t=end: ts.simulate(m, paths, [t], seed=1)]
            works.append(_in_c(reactions, start, end, paths, f"{folder}/loop"))
            if importlib.util.find_spec("rebop"):
                works.append(_in_rebop(reactions, start, end, paths))
            ours, c, *others = fastest(*works)
        each[name], other = ours, f"{others[0] / ours:.2f}" if others else "not installed"
        rows.append([name, f"{c / ours:.2f}", other, held(f"{name} against C", c >= ours)])
    report("Plain reactions", ["Network", "C's time over ours", "rebop's", "At least 1"], rows)
    growth = each["a ring of 200"] / each["a ring of 20"]
    return [
        "A reaction among 200, over one among 20",
        f"{growth:.1f}",
        held("growth", growth <= 10),
    ]


def steered(name, paths=32_768):
    """Both for each step, which is a reaction or the end of a slice. Runs are weighed as usual."""
    problem = known_in("networks")[name].problem
    model = model_for(problem._stepped(problem.end / 256))[0]
    sampler = choose(model, None, Settings(), 400, None, Workers(1, Control(Watcher()))).sampler
    workload, stop = Workload(sampler, randomness.root(1, "runs")), np.zeros(1, np.uint8)
    unsteered = ts.estimate(problem, score="none", replicas=128, runs=8, seed=1)
    ordinary = unsteered._record.tally.run_steps.mean() / 128

    def runs():
        return workload.batch(0, paths // sampler.replicas, stop)[0].steps.sum()

    keys = randomness.run_keys(1, 0, paths)
    ours, theirs = fastest(runs, lambda: model.ordinary(keys, 256))
    ratio = ours / runs() / (theirs / (ordinary * paths))
    return [f"A steered reaction over a plain one: {name}", f"{ratio:.1f}", held(name, ratio <= 3)]


def sooner():
    """The simulator's time at 1% is extrapolated from its times at 5% and 2%."""
    files = "reference/problems/networks/futile_cycle.toml", "reference/futile_cycle.py"
    with sources() as both, tempfile.TemporaryDirectory() as cache:

        def run(source, file, error):
            arguments = "tailsplit", "run", ROOT / file, "--json", "--rel-error", str(error)
            return python(source, cache, *arguments, check=True, stdout=subprocess.PIPE).stdout

        ours = fastest(lambda: run(both["now"], files[0], 0.01))[0]
        run(both[EARLIER], files[1], 0.05)  # fills the cache
        (short, rough), (long, finer) = (
            timed(lambda e=error: json.loads(run(both[EARLIER], files[1], e))["rel_error"])
            for error in (0.05, 0.02)
        )
    gain = (long + (long - short) * (0.01**-2 - finer**-2) / (finer**-2 - rough**-2)) / ours
    words = f"The futile cycle at 1%: its simulator with {EARLIER}, over its reactions"
    return [words, f"{gain:.0f}", held("the futile cycle", gain >= 100)]


def main():
    rows = [plain(), *map(steered, ("birth_death", "futile_cycle")), sooner()]
    report("Networks", ["What", "Ratio", "Target"], rows)
