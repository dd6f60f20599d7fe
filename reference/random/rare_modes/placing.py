"""How rare an event is made, and how much of it a rare mode carries."""

from reference.random.networks import between
from reference.random.problems import UnfitError

RAREST, COMMONEST = 1e-14, 1e-3  # a probability, or one over a mean time
_TRIED, _MOST = 1e-10, 1e-4  # of a rare rate: where the answer is linear in it; and at most


def first_level(value, wanted, low, high):
    """The highest whole level at which a falling value is above `wanted`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if value(middle) > wanted else (low, middle)
    return low


def rare_rate(rng, value, least=0.0):
    """That of a rare mode, at which it adds 0.2 to 200 times the value without it."""
    usual = value(0.0)
    if not (slope := (value(_TRIED) - usual) / _TRIED) > 1e-6 * usual / _MOST:
        raise UnfitError
    if not least < (rate := float(f"{between(rng, 0.2, 200) * usual / slope:.2g}")) < _MOST:
        raise UnfitError
    return rate


def as_truth(value, wider, waits):
    """The true value and its doubt, from two values of which the second has wider caps."""
    if not RAREST < wider < COMMONEST or (doubt := abs(value / wider - 1)) > 1e-3:
        raise UnfitError
    return float(1 / wider if waits else wider), doubt + 1e-5
