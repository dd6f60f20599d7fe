"""Numbers as messages and tables show them."""

import math


def scientific(log_value: float, digits: int = 4) -> str:
    """A positive number from its natural logarithm, however small."""
    if not math.isfinite(log_value):
        return "0" if log_value < 0 else "unknown"
    if math.log(1e-3) < log_value < math.log(1e4):
        return f"{math.exp(log_value):#.{digits}g}"
    exponent = math.floor(log_value / math.log(10))
    mantissa, _, carry = (
        f"{math.exp(log_value - exponent * math.log(10)):.{digits - 1}e}".partition("e")
    )
    return f"{mantissa}e{exponent + int(carry)}"


def percent(share: float) -> str:
    """To two digits, or to a whole percent from 10% on."""
    return f"{100 * share:,.0f}%" if share >= 0.0995 else f"{100 * share:.2g}%"


def with_percent(log_value: float, rel_error: float | None, digits: int = 3) -> str:
    known = rel_error is not None and math.isfinite(rel_error)
    return scientific(log_value, digits) + (f" ± {percent(rel_error or 0)}" if known else "")


def count(number: float) -> str:
    """A large count, to two digits."""
    short = f"{number:.2g}".replace("e+0", "e").replace("e+", "e")
    return f"{number:.0f}" if number < 1000 else short
