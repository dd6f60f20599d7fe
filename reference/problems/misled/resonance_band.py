# A narrow band beside a plane
# should give: 7.60e-05 ± 0.2%
import numpy as np

import tailsplit as ts


def margin(x):
    return np.minimum(1000 * (abs(x[:, 0] - 3) - 0.005), 4 - x[:, 1])


problem = ts.Problem(ts.Inputs(["normal(0, 1)"] * 2, batch=True), ts.Final(margin, below=0))
