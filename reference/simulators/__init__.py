"""Six simulators with their true values, and ways to keep tailsplit from looking into one."""

import csv
import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np

with open(Path(__file__).with_name("answers.csv")) as _file:
    ANSWERS = {
        row["simulator"]: (float(row["probability"]), float(row["relative_error"]))
        for row in csv.DictReader(_file)
    }


class Opaque:
    """A step that can be neither traced nor compiled. It counts its calls in this process."""

    def __init__(self, step, hidden=False):
        self.step, self.hidden, self.calls = step, hidden, 0

    def __call__(self, t, state, rng):
        self.calls += 1
        own = np.random.Generator(rng.bit_generator) if self.hidden else rng
        return self.step(float(t), state, own)


def opaque(problem, hidden=False):
    """If `hidden`, its draws come from a generator of its own, as with a program's seed."""
    return replace(problem, model=replace(problem.model, step=Opaque(problem.model.step, hidden)))


def simulator(name):
    return importlib.import_module(f"{__name__}.{name}").problem
