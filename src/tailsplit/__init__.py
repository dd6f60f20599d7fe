"""Probabilities and mean times of very rare events in stochastic models."""

from tailsplit._answers.api import estimate, mean_time
from tailsplit._answers.comparison import Comparison
from tailsplit._answers.inquiries.asking import sensitivity, solve
from tailsplit._answers.inquiries.sensitivity import Sensitivity
from tailsplit._answers.inquiries.solution import Solution
from tailsplit._answers.mean_times import MeanTime, MeanTimes
from tailsplit._answers.rate import Rate
from tailsplit._answers.result import Result
from tailsplit._answers.saved import merge, open_result
from tailsplit._answers.simulation import simulate
from tailsplit._answers.studies import compare, rate_function, sweep
from tailsplit._answers.study import Sweep
from tailsplit._base.errors import InputError, MachineError, ModelError, RunError, StorageError
from tailsplit._base.version import __version__
from tailsplit._problem.events import Always, Average, Final, Reach
from tailsplit._problem.file import load
from tailsplit._problem.models import SDE, Reactions, Simulator
from tailsplit._problem.problem import Problem

__all__ = [
    "SDE",
    "Always",
    "Average",
    "Comparison",
    "Final",
    "InputError",
    "MachineError",
    "MeanTime",
    "MeanTimes",
    "ModelError",
    "Problem",
    "Rate",
    "Reach",
    "Reactions",
    "Result",
    "RunError",
    "Sensitivity",
    "Simulator",
    "Solution",
    "StorageError",
    "Sweep",
    "__version__",
    "compare",
    "estimate",
    "load",
    "mean_time",
    "merge",
    "open_result",
    "rate_function",
    "sensitivity",
    "simulate",
    "solve",
    "sweep",
]
