import numpy as np
import pytest
from scipy import fft

from tailsplit._formula.expr import variable
from tailsplit._formula.transforms import BOUNDARIES, Basis
from tailsplit._native.scan import Scan


def hartley(numbers):
    waves = fft.fftn(numbers, norm="ortho")
    return waves.real - waves.imag


BY_SCIPY = {
    "periodic": hartley,
    "dirichlet": lambda x: fft.dstn(x, 1, norm="ortho"),
    "neumann": lambda x: fft.dctn(x, 2, norm="ortho"),
}


@pytest.mark.parametrize("shape", [(3,), (16,), (37,), (63,), (100,), (6, 9)], ids=str)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_compiled_transforms_are_those_of_scipy(boundary, shape):
    basis, x = Basis(shape, (boundary,) * len(shape)), variable("x", shape)
    numbers = np.random.default_rng(1).standard_normal(shape)
    both = Scan({}, [x], [basis.forward(x), basis.back(x)], {})
    modes = both.map(numbers.reshape(-1, 1))[: x.size]
    np.testing.assert_allclose(modes.reshape(shape), BY_SCIPY[boundary](numbers), atol=1e-12)
    np.testing.assert_allclose(both.map(modes)[x.size :].reshape(shape), numbers, atol=1e-12)
