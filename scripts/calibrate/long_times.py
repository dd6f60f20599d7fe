"""Rate curves against exact ones, and how often their intervals hold the truth."""

import numpy as np

import tailsplit as ts
from reference.rate_curves import FIVE, OTHERS
from scripts.calibrate.parts import Report, each_on_a_core, fewer, some
from scripts.common import markdown

KNOWN, COVERED, SEEDS, LEAST_COVERED = FIVE | OTHERS, "entropy production", 100, 0.9
TOO_SLOW = "shots", "cascade"  # five or six minutes each


def _curve(name, seed):
    return ts.rate_curve(KNOWN[name].problem, KNOWN[name].between, seed=seed, workers=1)


def _row(name):
    found = _curve(name, 1)
    z, curve = np.abs(KNOWN[name].z_of(found)).max(), found.curve
    error = (curve.rate_std_error / np.maximum(curve.rate, 0.1)).max().item()
    cells = [name, len(curve.tilt), f"{z:.1f}", f"{error:.2%}", "yes" if found.reliable else "no"]
    return [*cells, f"{found.seconds:.0f}"], found.reliable and z <= 4


def _covered(seed):
    return (np.abs(KNOWN[COVERED].z_of(_curve(COVERED, seed))[1, :20]) <= 1.96).tolist()


def rate_curves(share):
    names = [name for name in KNOWN if name not in TOO_SLOW]
    rows, passed = zip(*each_on_a_core(_row, some(names, share)), strict=True)
    head = ["Curve", "Tilts", "z", "Largest error, over the rate or 0.1", "Reliable", "Seconds"]
    counts = np.sum(each_on_a_core(_covered, range(seeds := fewer(SEEDS, share))), axis=0)
    text = (
        f"{markdown(head, rows)}\nOver {seeds} seeds of the {COVERED}, the rate's 95% interval "
        f"holds the truth at least {counts.min()} times at each tilt.\n"
    )
    return Report(text, all(passed) and counts.min() >= int(LEAST_COVERED * seeds) - (share < 1))


PARTS = (rate_curves,)
