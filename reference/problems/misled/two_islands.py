# Two discs, of which one has steeper shores
# should give: 3.51e-05 ± 0.2%
import numpy as np

import tailsplit as ts


def margin(x):
    return np.minimum(
        np.hypot(x[:, 0] + 4, x[:, 1]) - 0.3, 5 * np.hypot(x[:, 0] - 4, x[:, 1]) - 1.5
    )


problem = ts.Problem(ts.Inputs(["normal(0, 1)"] * 2, batch=True), ts.Final(margin, below=0))
