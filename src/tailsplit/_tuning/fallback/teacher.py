"""A committor is fitted along the witnesses' paths, and then along those that it finds itself."""

import itertools
import math

import numpy as np

from tailsplit._base.errors import UnsuitableError
from tailsplit._base.randomness import shuffled
from tailsplit._committors.fitted.experts import PHI, Experts, placed
from tailsplit._committors.fitted.solving import Bursts, regressed, solved
from tailsplit._engines.contract import HIT, RUNNING
from tailsplit._engines.score import Score
from tailsplit._tuning.fallback.subjects import Places, Subject

_BURSTS, _PLACES, _EXPERTS = 4, (400, 2000), (6, 10)  # from a place; if calls are dear, or cheap
_LAGS_PER_NAT, _VARIANCES = 3, (0.15, 1.2)  # along a path; of u in a burst, between which they stay
_BANDS, _EVEN, _INNER, _KEPT = 12, 0.3, 4, 2
_GENERATIONS, _UNEVEN = 40, 1.5
_SOFT, _RAREST = 0.2, -200.0  # the width of a final edge, over the spread of Φ at the end

Path = tuple[Places, np.ndarray]  # and their steps


class Teacher:
    def __init__(self, subject: Subject, cheap: bool) -> None:
        self._subject, self._cheap, self._rng = subject, cheap, np.random.default_rng(0)
        self._lag, self._experts = 0, list[Experts]()
        self._taken: list[list[tuple[Places, Places]]] = []  # for each fit

    def _chosen(self, paths: list[Path]) -> tuple[Places, np.ndarray]:
        """Some places, and the share of its path that each has still to go. Most are near ends."""
        from scipy.special import log_ndtr

        left = np.concatenate([1 - steps / steps[-1] for _, steps in paths])
        every = Places.joined([places for places, _ in paths])
        odds = np.concatenate([np.full(len(steps), 1 / len(steps)) for _, steps in paths])
        odds *= (left > 0) * (sound := np.isfinite(every.rows).all(axis=1))
        if self._subject.goal.kind != "reach":
            odds /= np.sqrt(left + 0.02)
        for experts in self._experts:  # paths hurry through the nats that are hardest to gain
            logs = log_ndtr(experts.z(np.where(sound[:, None], every.rows, 0)))
            bands = np.digitize(logs, np.linspace(logs[odds > 0].min(), 0, _BANDS))
            odds = odds / odds.sum()
            odds *= _EVEN + 1 / _BANDS / (np.bincount(bands, odds)[bands] + 0.1 / _BANDS)
        chosen = self._rng.choice(len(odds), _PLACES[self._cheap], p=odds / odds.sum())
        return every.only(chosen), left[chosen]

    def _burst(self, places: Places) -> tuple[Places, np.ndarray]:
        """Returns the ends that go on, and the place from which each has come."""
        sources = np.arange(len(places.status)).repeat(_BURSTS)
        ends = self._subject.burst(places.only(sources), self._lag, self._rng)
        self._taken[-1].append((places, ends))
        going = (ends.status == RUNNING) & np.isfinite(ends.rows).all(axis=1)
        return ends.only(going), sources[going]

    def _explore(self, paths: list[Path], experts: Experts) -> None:
        """Go where the fit leads. If that is to a false summit, the next fit takes it down."""
        from scipy.special import log_ndtr

        count = _PLACES[self._cheap] // _GENERATIONS
        firsts = [
            places.only(np.isfinite(places.rows).all(axis=1).argmax(keepdims=True))
            for places, _ in paths
        ]
        starts = places = Places.joined(firsts).only(self._rng.integers(len(paths), size=count))
        for _ in range(_GENERATIONS):
            ends, sources = self._burst(places)
            if len(sources) < count / 2:
                places = starts
                continue
            gains = log_ndtr(experts.z(ends.rows)) - log_ndtr(experts.z(places.rows))[sources]
            places = ends.only(shuffled(gains, count, self._rng))

    def _bursts(self, level: float) -> Bursts:
        """The event begins at this `level` of Φ."""
        from scipy.special import log_ndtr

        pairs = zip(*itertools.chain(*self._taken), strict=True)
        (_, before, _), (_, rows, status) = map(Places.joined, pairs)
        sound, phi = np.isfinite(rows).all(axis=1), rows[:, PHI]
        known = np.where(status == HIT, 0, np.where(sound & (status == RUNNING), np.nan, -np.inf))
        if self._subject.goal.kind == "reach":
            known[phi > level] = 0
        elif (last := sound & (rows[:, 1] == self._subject.goal.clock.steps)).any():
            known[last] = log_ndtr((phi[last] - level) / (_SOFT * phi[last].std() + 1e-300))
        rows = np.where(sound[:, None], rows, before.repeat(_BURSTS, axis=0))
        return Bursts(before, rows.reshape(len(before), _BURSTS, -1), known.reshape(-1, _BURSTS))

    def taught(self, paths: list[Path], log_p: float) -> Score:
        """By these paths too. If few of them meet the event, it aims as far as they have come."""
        goal, paths = self._subject.goal, [each for each in paths if each[1][-1:].any()]
        if not paths:
            raise UnsuitableError("no path takes a step")
        ends = [
            np.nanmax(x.rows[:, PHI]) if goal.kind == "reach" else x.rows[-1, PHI] for x, _ in paths
        ]
        level = goal.level if log_p > -math.inf else min(float(np.median(ends)), goal.level)
        nats = -np.clip(log_p, _RAREST, -2) if log_p > -math.inf else 15
        length = np.median([steps[-1] for _, steps in paths])
        self._lag = self._lag or math.ceil(length / (_LAGS_PER_NAT * nats))
        for _ in range(1 if self._experts else _INNER - 1):
            self._fit(paths, level, nats)
        return self._subject.score(self._fit(paths, level, nats), self._lag)

    def _fit(self, paths: list[Path], level: float, nats: float) -> Experts:
        from scipy.special import ndtri_exp

        self._taken = [*self._taken[-_KEPT:], []]
        places, left = self._chosen(paths)
        self._burst(places)
        for experts in self._experts:
            self._explore(paths, experts)
        bursts = self._bursts(level)
        rows = bursts.before
        z = self._experts[-1].z(rows) if self._experts else ndtri_exp(-nats * left - 0.5)
        both = bursts.before, bursts.after[:, 0]
        experts = placed(*both, z, _EXPERTS[self._cheap])
        experts, spread = solved(regressed(experts, rows, z), bursts)
        if not np.isfinite(experts.weights).all():
            raise UnsuitableError("the fit did not converge")
        self._experts = [experts]
        self._lag = math.ceil(self._lag / (2 if spread > _UNEVEN else 1))
        return experts
