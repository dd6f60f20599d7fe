"""What is left of the step's bias, judged from estimates at steps that halve."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from tailsplit._base.users import Given
from tailsplit._results.statistics.means import Summary

FEWEST_STEPS = 3  # two can agree and both be wrong
_FASTEST = 4.0  # by which a change can be trusted to shrink when the step halves
_SLOWEST = 1.3  # a little below the √2 of crossings that are not looked for
_SWIFT = 2  # a shrinking that no order below 1 would show
_CLEAR = 3  # standard errors
_FALLS, _UNABATED, _LEAST_FALL = 3, 0.7, 0.02  # over three halvings, the order ½ would leave 0.35
_ROUGHNESS = 0.02  # of the step check, at least


def bias_left(estimates: Sequence[Summary], shrinking: float, hopeful: bool = False) -> float:
    """A bound on the relative bias at the last step; infinite if the steps do not converge.

    The changes still to come are a geometric series. It starts from the last change, or from what
    the two before it would have shrunk to, if that is more. Its ratio is `shrinking`, unless the
    changes show another. If `hopeful`, all of their noise is taken in their favour.
    """
    last = estimates[-FEWEST_STEPS - 1 :]
    while last and any(each.rel_error is None for each in last):
        last = last[1:]
    if len(last) < FEWEST_STEPS:
        return math.inf
    errors = np.array([each.rel_error for each in last], float)[::-1]
    signed = np.diff([each.log_mean for each in last])[::-1]
    changes, noise = np.abs(signed), np.hypot(errors[1:], errors[:-1])
    # A high order counts only once the changes show it: before, they may even change their sign.
    along = signed[0] * np.sign(signed[1])
    shown = changes[1] > _CLEAR * noise[1] and -2 * noise[0] < along < changes[1] / 3 + noise[0]
    shrinking = shrinking if shown else min(shrinking, 2)
    # A slow order takes many steps, among which one small change may well be luck.
    doubt = noise * (0 if hopeful else 2)
    if shown and changes[0] + doubt[0] < (changes[1] - doubt[1]) / _SWIFT:
        shrinking = max(shrinking, 2)
    if changes[0] > _CLEAR * noise[0] + 1e-12:
        shrinking = min(shrinking, (changes[1] + 2 * noise[1]) / (changes[0] - noise[0]))
    if shrinking < _SLOWEST:
        return math.inf
    # With a high order, all rests on one small change, so its noise is taken against it in full.
    sizes = changes + noise if shrinking > 2 else np.hypot(changes, noise)
    sizes = np.maximum(changes - _CLEAR * noise, 0) if hopeful else sizes
    shrunk = sizes / _FASTEST ** np.arange(len(sizes))
    shrunk[1] = sizes[1] / min(shrinking**2, _FASTEST)
    return float(shrunk.max() / (shrinking - 1))


def steady_fall(estimates: Sequence[Summary]) -> float:
    """The share lost at each of the last halvings, if that goes on unabated; and else 0."""
    last = estimates[-2 * _FALLS - 1 :]
    if len(last) <= 2 * _FALLS or any(each.rel_error is None for each in last):
        return 0.0
    falls = -np.diff([each.log_mean for each in last])
    errors = np.array([each.rel_error for each in last], float)
    clear = (falls > _CLEAR * np.hypot(errors[1:], errors[:-1]) + _LEAST_FALL).all()
    steady = falls[_FALLS:].sum() > _UNABATED * falls[:_FALLS].sum()
    return -math.expm1(-falls.mean()) if clear and steady else 0.0


def bias_of_means(estimates: Sequence[np.ndarray], shrinking: float) -> tuple[float, ...]:
    """The same for the means of observables, from [observable, mean and error] at each step.

    The bounds are absolute. The order is 1 at best: a passage is timed at the end of its step.
    """
    if len(estimates) < FEWEST_STEPS:
        return (math.nan,) * len(estimates[-1])
    means, errors = np.moveaxis(np.array(estimates[-FEWEST_STEPS:]), 2, 0)
    before, last = np.hypot(np.diff(means, axis=0), np.hypot(errors[1:], errors[:-1]))
    return tuple((np.maximum(last, before / _FASTEST) / (min(shrinking, 2) - 1)).tolist())


@dataclass(frozen=True)
class StepCheck:
    """A rough estimate for the SDE itself, or on a coarser grid. Its fields are keys too."""

    probability: float
    std_error: float
    biased: bool  # whether the answer differs from it beyond their errors

    def __getitem__(self, name: str) -> Given:
        return asdict(self)[name]

    @classmethod
    def of(cls, log_probability: float, rel_error: float, chain: Summary) -> "StepCheck":
        error, p = max(rel_error, _ROUGHNESS), math.exp(log_probability)
        doubt = _CLEAR * math.hypot(error, chain.rel_error or 0)
        biased = chain.rel_error is not None and abs(log_probability - chain.log_mean) > doubt
        return cls(p, p * error, biased)
