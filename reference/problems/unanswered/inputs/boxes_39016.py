# first passage
# should give: 3.7007e-07
import numpy as np
from scipy import linalg, signal, stats

import tailsplit as ts

sizes = [173]
rng = np.random.default_rng(979)
rotations = [np.linalg.qr(rng.standard_normal((n, n)))[0] for n in sizes]
blocks = [rho + (1 - rho) * np.eye(n) for rho, n in zip([0.0], sizes, strict=True)]
margins = [
    lambda x, q: 0.979 * (14.023 - (signal.lfilter([1], [1, -0.91], x).max())),
]


def margin(x):
    parts = np.split(x, np.cumsum(sizes)[:-1])
    least = min(f(part, q) for f, part, q in zip(margins, parts, rotations, strict=True))
    return least


inputs = ts.Inputs([stats.norm()] * 173, linalg.block_diag(*blocks))
problem = ts.Problem(inputs, ts.Final(margin, below=0))
