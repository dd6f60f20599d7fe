# A margin that is linear in 100 standard normals
# should give: 1.0021e-06
import tailsplit as ts

problem = ts.Problem(
    ts.Inputs(["normal(0, 1)"] * 100), ts.Final(lambda u: u.sum() / 10, above=4.753)
)
