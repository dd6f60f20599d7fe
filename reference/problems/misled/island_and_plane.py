# A ball with steep shores, far from a plane
# should give: 8.22e-05 ± 0.2%
import numpy as np

import tailsplit as ts


def margin(x):
    return np.minimum(10 * (np.linalg.norm(x - [-3, 0, 0, 0, 0], axis=1) - 0.6), 4 - x[:, 0])


problem = ts.Problem(ts.Inputs(["normal(0, 1)"] * 5, batch=True), ts.Final(margin, below=0))
