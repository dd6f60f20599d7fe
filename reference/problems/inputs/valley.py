# An edge that bends sharply in one of 100 directions
# should give: 6.621e-06
import tailsplit as ts


def margin(u):
    return 4 + 1.25 * (u[0] - u[1]) ** 2 - u.sum() / 10


problem = ts.Problem(ts.Inputs(["normal(0, 1)"] * 100), ts.Final(margin, below=0))
