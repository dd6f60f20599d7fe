"""Every number of a result allows for an unseen run, as its probability does."""

from dataclasses import replace

import numpy as np
import pytest

import tailsplit as ts
from reference.misled import known_in


def test_curves_thresholds_and_expectations_have_the_error_of_the_result():
    problem = replace(known_in("networks")["birth_death"].problem, observe={"one": "1 + 0*X"})
    result = ts.estimate(problem, seed=1)
    assert result.error_parts["sampling"] > 3 * np.sqrt(result.variance / 100) / result.probability
    same = pytest.approx(result.std_error, rel=1e-3)
    curve = result.tail_curve()
    assert curve["std_error"].sel(threshold=80) == same
    assert result.passage_times()["std_error"][-1] == same
    assert result.observables["one"].expectation_std_error == same
    times = result.return_times().sel(threshold=80)
    assert times["high"] / times["return_time"] > 1 + 1.9 * result.rel_error
    slope = np.log(curve["probability"].sel(threshold=[79, 80])).diff("threshold").item()
    assert result.threshold(1.0001 * result.probability).std_error >= result.rel_error / -slope
