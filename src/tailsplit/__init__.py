"""Probabilities of very rare events in stochastic models, by Adaptive Multilevel Splitting."""

from tailsplit._api import estimate, merge, open_result
from tailsplit._errors import InputError, RunError
from tailsplit._problem.events import Average, Final, Reach
from tailsplit._problem.file import load
from tailsplit._problem.models import SDE, Simulator
from tailsplit._problem.problem import Problem
from tailsplit._result.result import Result
from tailsplit._studies.base import Sweep
from tailsplit._studies.comparison import Comparison
from tailsplit._studies.rate import Rate
from tailsplit._studies.run import compare, rate_function, sweep
from tailsplit._version import __version__

__all__ = [
    "SDE",
    "Average",
    "Comparison",
    "Final",
    "InputError",
    "Problem",
    "Rate",
    "Reach",
    "Result",
    "RunError",
    "Simulator",
    "Sweep",
    "__version__",
    "compare",
    "estimate",
    "load",
    "merge",
    "open_result",
    "rate_function",
    "sweep",
]
