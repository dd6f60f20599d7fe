"""Checks that use hot paths, and so see where cloning from the usual state never goes."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from tailsplit._base.errors import ModelError
from tailsplit._base.policy import VERDICT
from tailsplit._committors.cloning.fit import Fit, unbounded
from tailsplit._models.model import Can
from tailsplit._studies.long_times.set_up import SetUp, longest_run
from tailsplit._tuning.cloning.tilts import Tilt, growth

_HEATS = 1, 4, 16, 64, 256, 4096, 65_536
_HOTTEST_CALLS = 256  # since a simulator may loop as long as a draw says
_RUNS, _REPLICAS, _MEMORIES, _LEGS = 16, 32, 24, (8, 400)
_HIGHER = 0.1  # of the rate, by which hot paths may grow faster


class Bounds:
    """Tells where λ(k) is infinite: far more noise then gains more than it costs.

    The cost grows as the square of the heat, so the gain must grow faster, as a mean cube does.
    """

    def __init__(self, set_up: SetUp) -> None:
        self._set_up, subject = set_up, set_up.subject
        written = Can.FORMULAS in subject.model.can
        self._heats = [each for each in _HEATS if written or each <= _HOTTEST_CALLS]
        with np.errstate(all="ignore"):
            self._means = [subject.means(set_up.wandered(each)) for each in self._heats]
        draws = subject.model.formulas.draws if written else 1
        self._cost = draws / (2 * set_up.first.pace)

    def is_infinite(self, tilt: Tilt) -> bool:
        set_up, usual = self._set_up, self._set_up.first.value
        gains = [
            np.quantile(np.where(np.isfinite(x), tilt.k * (x - usual), 0), 0.75)
            for x in self._means
        ]
        for (cool, less), (heat, gain) in itertools.pairwise(zip(self._heats, gains, strict=True)):
            if gain > max(2 * abs(less) * (heat / cool) ** 2, self._cost * heat**2):
                return True
        if set_up.terms is None:
            return False
        return set_up.terms.has_no_bound(tilt.k, tilt.scgf, tilt.memory, set_up.cloud)


def floors(set_up: SetUp, tilts: list[Tilt]) -> Iterator[tuple[float, float]]:
    """Each k, with what λ(k) is at least, by plain cloning from hot states.

    That grows too slowly if anything. So where it beats the runs, it has found another regime.
    """
    subject = set_up.subject
    ends = [x.states[np.isfinite(x.features[:, -1]).all(axis=1), -1] for x in set_up.hot]
    if not len(starts := np.concatenate(ends)):
        return
    model = subject.model.unending(starts)
    for tilt in tilts:
        rate, weights = abs(tilt.k * tilt.value - tilt.scgf), np.zeros(subject.count)
        weights[:2] = tilt.k, -tilt.scgf
        time = min(_MEMORIES * tilt.memory, longest_run(subject.model.budget) * tilt.pace / 8)
        legs = int(np.clip(4 * rate * time, *_LEGS))
        leg = math.ceil(time / legs / tilt.pace)
        fit = Fit.constant(weights, subject.step, leg, unbounded(subject.count))
        try:
            steps = leg * np.array([legs // 2, legs])
            logs, _, times = growth(*subject.pilot(fit, _RUNS, _REPLICAS, steps, model))
        except ModelError:
            continue  # such states may be too far out for the step
        excess = logs / times
        error = excess.std(ddof=1) / math.sqrt(_RUNS)
        ends = 2 * abs(tilt.k) * math.sqrt(set_up.variance * tilt.memory) / times.mean()
        slack = VERDICT.disagreement * error + ends + _HIGHER * rate  # `ends` is for a finite time
        yield tilt.k, tilt.scgf + excess.mean() - slack
