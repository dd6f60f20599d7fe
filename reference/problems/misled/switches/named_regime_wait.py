# A queue in a dictionary, whose server is seldom slow, and then for long
# should give: a mean time of 1.3595e+09
import tailsplit as ts


def step(t, x, rng):
    if x["queue"] and rng.random() < (0.3 if x["server"] == "slow" else 0.9):
        x["queue"] -= 1
    x["queue"] += rng.random() < 0.4
    if x["server"] == "slow":
        x["server"] = "slow" if rng.random() > 0.01 else "fast"
    elif rng.random() < 1e-9:
        x["server"] = "slow"
    return x


model = ts.Simulator(step, {"queue": 0, "server": "fast"})
problem = ts.Problem(model, ts.Reach(lambda x: x["queue"], above=8.5), step=1)
