# The origin fails, and few other points do. It is RP63 of TNO's reliability challenge.
# should give: 3.7694e-04
import tailsplit as ts


def margin(u):
    return u[1:] @ u[1:] / 10 - u[0] - 4.5


problem = ts.Problem(ts.Inputs(["normal(0, 1)"] * 100), ts.Final(margin, below=0))
