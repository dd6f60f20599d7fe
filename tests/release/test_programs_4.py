"""The names that came with black boxes and rate curves."""

import tailsplit as ts
from tests.helpers import ou


def test_black_boxes():
    inputs = ts.Inputs(laws={"a": "normal(0, 1)"}, correlation=[[1]], batch=True)
    result = ts.estimate(ts.Problem(inputs, ts.Final(lambda x: x["a"], above=3)), seed=1)
    shared = {"distance", "probability_share", "converged"}
    assert set(result.design_points()) == {"value", "share", *shared}
    assert result.design_points().value.dims == ("point", "input")
    assert set(result.to_dict()["design_points"][0]) == {"inputs", "shares", *shared}


def test_rate_curves():
    found = ts.rate_curve(ou(ts.Average("x > 1")), between=(0, 1), seed=1, runs=20)
    names = {"scgf", "scgf_std_error", "value", "value_std_error", "rate", "rate_std_error"}
    assert isinstance(found, ts.RateCurve) and found.curve.scgf.dims == ("tilt",)
    assert names | {"reliable"} <= set(found.curve) & set(found.to_dict()["curve"][0])
    assert found.at(0.5).rate > found.at(0.5).std_error > 0
