"""Exact probabilities for the discretised processes. Nothing here uses tailsplit."""

import csv
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.stats import norm


def table(name):
    """The rows of answers.csv or paper.csv."""
    with open(Path(__file__).with_name(f"{name}.csv"), newline="") as file:
        return list(csv.DictReader(file))


def settings(row):
    return {name: float(value) for name, value in (s.split("=") for s in row["settings"].split())}


def uniform_sum_above(level, count):
    """Irwin and Hall's law, in fractions, since its terms cancel."""
    count, level = int(count), Fraction(level)
    terms = ((-1) ** k * math.comb(count, k) * (level - k) ** count for k in range(int(level) + 1))
    return float(1 - sum(terms) / math.factorial(count))


def ou_covariance(steps, dt, rate=1.0, noise=1.0):
    """Var(X_n) and Cov(X_n, X_N), for n = 0 … N, of the Euler chain of an OU process from 0."""
    shrink, n = 1 - rate * dt, np.arange(steps + 1)
    variance = noise**2 * dt * (1 - shrink ** (2 * n)) / (1 - shrink**2)
    return variance, variance * shrink ** (steps - n)


def ou_sd(end, dt, rate=1.0, noise=1.0):
    return float(np.sqrt(ou_covariance(round(end / dt), dt, rate, noise)[0][-1]))


def ou_average_sd(end, dt, noise=2**0.5):
    steps = round(end / dt)
    response = (1 - (1 - dt) ** np.arange(1, steps + 1)) / dt  # of the sum, to one step's noise
    return float(noise * np.sqrt(dt * np.square(response).sum()) / steps)


def gaussian(problem, values):
    """The true value for one of the paper's four Gaussian models; None for the others."""
    if problem == "brownian":
        sd = np.sqrt(2 / values["beta"])
        return norm.sf(0.9 / sd) + norm.sf(1.1 / sd)
    if problem == "ornstein_uhlenbeck":
        return norm.sf(values["a"] / ou_sd(values["T"], 1e-3))
    if problem == "drifted":
        return norm.sf(5 / np.sqrt(2 / values["beta"]))
    if problem == "ou_average":
        return norm.sf(values["a"] / ou_average_sd(values["T"], 0.005))
    return None
