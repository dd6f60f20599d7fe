"""Problems that once got a wrong answer that was called reliable. Each file has its true value."""

import math
import re
import runpy
from pathlib import Path
from typing import NamedTuple

import tailsplit as ts


class Known(NamedTuple):
    problem: ts.Problem
    truth: float
    doubt: float  # relative
    mean_time: bool

    def solve(self, **options):
        return (ts.mean_time if self.mean_time else ts.estimate)(self.problem, **options)

    def z_of(self, result):
        """The result's distance from the truth, in standard errors."""
        value = result.mean_time if self.mean_time else result.probability
        error = math.hypot(result.std_error or math.nan, self.truth * self.doubt)
        return (value - self.truth) / error


def problem_in(file):
    return runpy.run_path(str(file))["problem"] if file.suffix == ".py" else ts.load(file)


def known_in(folder, pattern="*"):
    found = {}
    files = (Path(__file__).parent / "problems" / folder).rglob(pattern)
    for file in sorted(each for each in files if each.suffix in (".toml", ".py")):
        wait, truth, doubt = re.search(
            r"should give: (a mean time of )?(\S+)(?: ± (\S+)%)?", file.read_text(encoding="utf-8")
        ).groups()
        found[file.stem] = Known(
            problem_in(file), float(truth), float(doubt or 0) / 100, bool(wait)
        )
    return found


MISLED = known_in("misled")
