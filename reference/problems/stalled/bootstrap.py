# Historical bootstrap of 5,000 daily returns with one crash: a loss of 45% in 20 days
# should give: 8.954e-07 ± 0.1%
import numpy as np
from scipy.stats import norm

import tailsplit as ts

HISTORY = np.r_[np.round(norm.ppf((np.arange(4999) + 0.5) / 4999) * 10), -200] / 1000


def step(t, x, rng):
    return x + rng.choice(HISTORY)


problem = ts.Problem(
    ts.Simulator(step, start=0.0), ts.Final(lambda x: x, below=-0.4505), end=20, step=1
)
