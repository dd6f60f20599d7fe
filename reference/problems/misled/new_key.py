# A dict state whose rare mode is a key that the start lacks
# should give: 1.704e-05
import tailsplit as ts


def step(t, s, rng):
    if rng.random() < 1e-6:
        s["mode"] = True
    up = 0.9 if s.get("mode") else 0.3
    s["n"] = s["n"] + 1 if rng.random() < up else max(s["n"] - 1, 0)
    return s


problem = ts.Problem(
    ts.Simulator(step, start={"n": 0}), ts.Reach(lambda s: s["n"], above=19.5), end=40, step=1
)
