# A compound Poisson sum with a rare jump that can come only in a short window
# should give: 1.000e-07
import tailsplit as ts

model = ts.SDE(
    """
dx = J*dN + 100*dK
dN ~ poisson(3)
dK ~ poisson(1e-5*(t > 1.31)*(t < 1.32))
J ~ exponential(1)
""",
    {"x": 0},
)
problem = ts.Problem(model, ts.Final("x > 55"), end=2)
