"""The rows of counts.csv as problems, numbered from 0."""

import csv

from reference.chaos.models import MODELS
from reference.chaos.plain_runs import COUNTS
from reference.random.problems import Drawn

ROWS = list(csv.DictReader(COUNTS.read_text().splitlines()))
_SIMULATOR = """import numpy as np
import tailsplit as ts
from reference.chaos.models import MODELS

known = MODELS["{model}"]
model = ts.Simulator(known.step, np.array(known.start), batch=True)
event = ts.{event}(known.quantity, {bound}={threshold})
problem = ts.Problem(model, event, end=known.steps, step=1)
"""


def problem(number):
    row = ROWS[number % len(ROWS)]
    model, hits = MODELS[row["model"]], int(row["hits"])
    bound = "above" if row["side"] == ">" else "below"
    text = _SIMULATOR.format(**row, event=row["kind"].title(), bound=bound)
    if model.written:
        text = model.written + '[event]\n{kind} = "{0} {side} {threshold}"\n'.format(
            model.formula, **row
        )
    tags = [row["model"], row["kind"] + row["side"]]
    return Drawn(text, hits / int(row["paths"]), hits**-0.5, False, tags, len(model.start), None)
