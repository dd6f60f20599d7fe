# ring.toml in JAX, where a Fourier transform couples the sites
# should give: 3.594e-08 ± 0.3%
import jax.numpy as jnp

import tailsplit as ts

N = 1000


def drift(t, x):
    waves = jnp.cos(2 * jnp.pi * jnp.arange(N // 2 + 1) / N) - 1
    return jnp.fft.irfft(waves * jnp.fft.rfft(x), N) - x - x**3 / 2


model = ts.SDE.from_functions(drift, lambda t, x: 0.5, start=jnp.zeros(N))
problem = ts.Problem(model, ts.Final(lambda x: x[0], above=1.3), end=8, step=0.02)
