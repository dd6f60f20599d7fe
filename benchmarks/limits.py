"""What saving adds to a small job, how a time limit holds, and a large simulator's memory."""

from benchmarks.common import held, in_new_process, report

SMALL_JOB = """
import tempfile
with tempfile.TemporaryDirectory() as folder:
    ts.estimate(example("{}"), seed=1, out=folder + "/a.nc" if {} else None)
"""
LARGE_MODEL = """
import time
text = "dx[i] = (x[i] - x[i]^3 + 2*(x[i-1] - 2*x[i] + x[i+1]))*dt + 0.5*dW[i]"
model = ts.SDE(text, {{"x": -1}}, indices={{"i": "1..5000"}}, periodic=True)
problem = ts.Problem(model, ts.Final("mean(x[i], i) > -0.9"), 2)
ts.estimate(example("brownian"), runs=2)
began = time.perf_counter()
ts.estimate(problem, max_time={})
print(time.perf_counter() - began)
"""
LARGE_STATE = """
def step(t, x, rng):
    drift = 0.05 * (np.roll(x, 1) + np.roll(x, -1) - 3 * x)
    return x + drift + 0.3 * rng.standard_normal(len(x)) + 0.05 * rng.standard_normal()

model = ts.Simulator(step, np.zeros(10_000))
problem = ts.Problem(model, ts.Final(lambda x: x.mean(), above=0.7), 50, 1)
assert ts.estimate(problem, max_paths=600, seed=1, workers=1).score == "steered"
"""


def main():
    rows = []
    for name in ("start", "futile_cycle"):
        turns = [[in_new_process(SMALL_JOB.format(name, x))[0] for x in (0, 1)] for _ in range(3)]
        plain, saved = map(min, zip(*turns, strict=True))
        met = held("saving", saved <= 2 * plain)
        rows.append([f"`{name}`: saved over unsaved", f"{saved / plain:.2f}", f"≤ 2: {met}"])
    for limit in (2, 12):
        seconds = in_new_process(LARGE_MODEL.format(limit))[2]
        allowed = limit + max(1, limit / 10)
        met = f"≤ {allowed:g}: {held('a time limit', seconds <= allowed)}"
        rows.append([f"5,000 variables with a limit of {limit} s", f"{seconds:.1f} s", met])
    peak = in_new_process(LARGE_STATE)[1]
    met = f"≤ 600: {held('memory', peak <= 600)}"
    rows.append(["600 steered paths of a state of 80 kB", f"{peak:.0f} MB", met])
    report("Limits", ["What", "Measured", "Target"], rows)
