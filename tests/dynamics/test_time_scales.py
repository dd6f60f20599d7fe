"""What a model shows of its step before the search for one."""

import pytest

from reference.sdes import DECEPTIVE, SDES
from tailsplit._dynamics import time_scales
from tailsplit._models.building import model_for

CASES = SDES | DECEPTIVE


def test_a_start_beside_before_does_not_set_the_step():
    assert model_for(CASES["a start beside the wrong exit"].problem)[0].first_step() > 1e-4


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("a stiff model", 2),
        ("noise like a square root", 2),
        ("an exit", 1),
        ("a window in time", 1),
        ("a corner", 0.5),
        ("an indicator as the event", 0.5),
        ("noise that jumps", 0.5),
        ("an event where the noise vanishes", 0.5),
    ],
)
def test_the_order_that_is_assumed(name, order):
    assert time_scales.order(model_for(CASES[name].problem)[0].formulas) == order
