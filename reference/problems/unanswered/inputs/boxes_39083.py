# sphere in 2, concave in 1, convex in 7, bent
# should give: 2.4378e-04
import numpy as np
from scipy import linalg, stats

import tailsplit as ts

sizes = [2, 3, 8]
rng = np.random.default_rng(240)
rotations = [np.linalg.qr(rng.standard_normal((n, n)))[0] for n in sizes]
blocks = [rho + (1 - rho) * np.eye(n) for rho, n in zip([0.0, 0.0, 0.0], sizes, strict=True)]
margins = [
    lambda x, q: 1.69 * (4.493 - (np.linalg.norm(q[:2] @ x))),
    lambda x, q: (
        1.2 * (4.345 - (np.eye(len(x))[0] @ x + 0.1885 * np.square(np.eye(len(x))[1:2] @ x).sum()))
    ),
    lambda x, q: 1.2e03 * (3.401 - (q[0] @ x + -0.0485 * np.square(q[1:8] @ x).sum())),
]


def margin(x):
    parts = np.split(x, np.cumsum(sizes)[:-1])
    least = min(f(part, q) for f, part, q in zip(margins, parts, rotations, strict=True))
    return np.sinh(np.clip(least, -50, 50))


inputs = ts.Inputs(
    [stats.norm()] * 2 + [stats.norm()] * 3 + [stats.norm()] * 8, linalg.block_diag(*blocks)
)
problem = ts.Problem(inputs, ts.Final(margin, below=0))
