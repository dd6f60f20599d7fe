# A rare fatal reaction during a daily test of 15 minutes, over 10 days (hours)
# should give: 2.630e-07
import tailsplit as ts

model = ts.Reactions(
    "0 -> F @ 1e-7*(t - 24*floor(t/24) > 8)*(t - 24*floor(t/24) < 8.25); 0 -> X @ 1; X -> 0 @ 1",
    start={"X": 1},
)
problem = ts.Problem(model, ts.Reach("X + 100*F >= 14"), end=240)
