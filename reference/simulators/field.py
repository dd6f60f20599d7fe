# A field on 64 points, damped in Fourier space and driven by white noise. A patch of it ends high.
import numpy as np

import tailsplit as ts

DAMPING = np.exp(-0.05 * (1 + 0.1 * np.arange(33) ** 2))


def step(t, u, rng):
    return np.fft.irfft(DAMPING * np.fft.rfft(u + 0.3 * rng.standard_normal(64)))


problem = ts.Problem(
    ts.Simulator(step, np.zeros(64)), ts.Final(lambda u: u[:8].mean(), above=1.3), end=50, step=1
)
