"""Count the events among plain paths: python -m reference.chaos.plain_runs rewrites counts.csv."""

import csv
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from reference.chaos.models import MODELS

COUNTS = Path(__file__).with_name("counts.csv")
EVENTS = [("average", ">"), ("average", "<"), ("final", ">"), ("reach", ">")]
_AT_ONCE, _HITS = 4000, (2000, 150)  # paths; about so many pass each threshold


def _values(model, rng):
    """[event, path]."""
    states, total, highest = np.tile(model.start, (_AT_ONCE, 1)), 0, -np.inf
    for step in range(model.steps):
        now = model.quantity(states := model.step(step, states, rng))
        total, highest = total + now, np.maximum(highest, now)
    return np.array([total / model.steps, -total / model.steps, now, highest])


def _counted(name):
    model, rng, rows = MODELS[name], np.random.default_rng(35), []
    found = np.hstack([_values(model, rng) for _ in range(model.paths // _AT_ONCE)])
    assert np.isfinite(found).all()
    for (kind, side), values in zip(EVENTS, found, strict=True):
        for hits in _HITS:
            level = float(f"{np.partition(values, -hits)[-hits]:.4g}")
            threshold = level if side == ">" else -level
            rows.append([name, kind, side, threshold, (values > level).sum(), len(values)])
    return rows


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool, COUNTS.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["model", "kind", "side", "threshold", "hits", "paths"])
        for rows in pool.map(_counted, MODELS):
            table.writerows(rows)
