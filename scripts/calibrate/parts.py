"""What the parts share. A part takes the share of its work to do, and returns a `Report`."""

import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from scipy.stats import binom

CORES = 2


class Report(NamedTuple):
    text: str  # Markdown, for the manual
    passed: bool


def some(items, share):
    """Evenly spread."""
    return list(items)[:: round(1 / share)]


def fewer(count, share):
    return math.ceil(count * share)


def least_covered(seeds):
    """True 95% intervals cover less often than this once in fifty calibrations."""
    return binom.ppf(0.02, seeds, 0.95)


def each_on_a_core(measure, items):
    """The values of `measure`, a function that can be imported. Its jobs should take one worker."""
    with ProcessPoolExecutor(CORES) as pool:
        return list(pool.map(partial(_logged, measure), items))


def _logged(measure, item):
    warnings.simplefilter("ignore")  # each is in its result
    found = measure(item)
    print(item, found, file=sys.stderr, flush=True)
    return found
