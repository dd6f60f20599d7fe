# Two ways to fail, of which the unit of the margin hides one
# should give: 5.9255e-07
import tailsplit as ts


def margin(u):
    return min(5 - u[:16].sum() / 4, 1000 * (15 - u[19]))


inputs = ts.Inputs(["normal(0, 1)"] * 19 + ["exponential(1)"])
problem = ts.Problem(inputs, ts.Final(margin, below=0))
