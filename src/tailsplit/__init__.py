"""Probabilities of very rare events in stochastic models, by Adaptive Multilevel Splitting."""

from tailsplit._api import estimate, merge, open_result
from tailsplit._errors import InputError, RunError
from tailsplit._problem.events import Average, Final, Reach
from tailsplit._problem.file import load
from tailsplit._problem.models import SDE, Simulator
from tailsplit._problem.problem import Problem
from tailsplit._result.result import Result
from tailsplit._version import __version__
