"""The proving ground, with the seeds of the manual."""

from reference.chaos import problems as chaos
from reference.random import boxes, fields, inertia, problems, rare_modes
from reference.random import forms as with_forms
from reference.random import jumps as with_jumps
from scripts import proving_ground as ground
from scripts.calibrate.parts import CORES, Report, fewer
from scripts.common import markdown

KINDS = {  # how each is drawn, its first seed, and how many
    "SDEs": (problems.problem, 31_000, 300),
    "Forms": (with_forms.problem, 42_000, 100),
    "Jumps": (with_jumps.problem, 33_000, 100),
    "Rare modes": (rare_modes.problem, 38_000, 200),
    "Chaos": (chaos.problem, 0, len(chaos.ROWS)),
    "Black boxes": (boxes.problem, 39_000, 100),
    "Inertia": (inertia.problem, 40_000, 20),
    "Fields": (fields.problem, 41_000, 50),
}
SIMULATOR_SEEDS, PATH_LIMITS = (34_000, 60), (None, 1000, 300, 100)


def random(share):
    found = {
        name: ground.run(first, fewer(count, share), processes=CORES, draw=draw)
        for name, (draw, first, count) in KINDS.items()
    }
    return _report("Kind", found)


def random_simulators(share):
    first, count = SIMULATOR_SEEDS
    options = {"seconds": 90, "processes": CORES, "simulators": True}
    found = {
        str(paths or "none"): ground.run(first, fewer(count, share), max_paths=paths, **options)
        for paths in PATH_LIMITS
    }
    return _report("`max_paths`", found)


def _report(title, found):
    rows = [[name, *each.cells] for name, each in found.items()]
    passed = all(each.passed for each in found.values())
    return Report(markdown([title, *ground.HEAD], rows), passed)


PARTS = random, random_simulators
