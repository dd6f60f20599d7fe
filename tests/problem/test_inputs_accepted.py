"""Files as people type them, and problems at the edges."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import tailsplit as ts
from tailsplit._formula.evaluate import evaluate
from tailsplit._formula.text.parse import parse_formula
from tests.helpers import OU_FILE, assert_meets, assert_within, ou

QUICK = {"score": "timed", "replicas": 20, "runs": 20, "seed": 1}


def edited(*pairs):
    text = OU_FILE
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text.encode()


def equation(text, *more):
    return edited("dx = -x*dt + s*dW", text, *more)


SAME = {
    **{
        name: OU_FILE.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "Windows-1252": ("# café – 5 €\n" + OU_FILE).encode("cp1252"),
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "tabs and blank lines": edited(" ", "\t", "\n", "\n\n"),
    "non-breaking spaces": edited(" ", "\u00a0"),
    "curly quotes": edited('"x > a"', "“x > a”"),
    "keys in capitals": edited("[model]", "[Model]", "step", "Step", "final", "FINAL"),
    "a step as text": edited("0.02", '"2e-2"'),
    "a step as a fraction": edited("0.02", '"1/50"'),
    "a step from the end time": edited("0.02", '"T/100"'),
    "as in a paper": equation(
        "dX = -X dt + σ dW", "{ x", "{ X", "x > a", "X > a", "s = 1", "σ = 1"
    ),
    "with subscripts": equation("dX_t = -X_t dt + dW_t", "{ x", "{ X", "x > a", "X_t > a"),
    "with arguments": equation("dx(t) = -x(t) dt + s dW(t)"),
    "from a PDF": equation("dx = −2·x×dt/2 + s²·dW₁", "x > a", "x ≥ a"),
    "italics": equation("𝑑𝑥 = −𝑥 𝑑𝑡 + 𝑑𝑊"),
    "a Greek parameter": equation("dx = -x*dt + β*dW", "s = 1", '"β" = 1'),
    "continued lines": edited('"dx = -x*dt + s*dW"', '"""\ndx = -x*dt  # drift\n  + s*dW\n"""'),
    "a sub-expression that starts with d": equation("dx = drift*dt + s*dW; drift = -x"),
    "a parameter from another": edited("s = 1", 's = "a/2.5"'),
    "mirrored comparison": edited("x > a", "a < x"),
    "mirrored signs": edited("x > a", "-x < -a"),
    **{
        f"a parameter called {name}": equation(f"dx = -x*dt + {name}*dW", "s = 1", f"{name} = 1")
        for name in ("lambda", "gamma", "beta", "N", "S", "E", "I", "e", "if", "np")
    },
}


@pytest.mark.parametrize("name", SAME)
def test_same_result_as_the_clean_file(folder, name):
    (folder / "p.toml").write_bytes(SAME[name])
    assert np.array_equal(
        ts.estimate(ts.load("p.toml"), **QUICK).estimates, ts.estimate(ou(), **QUICK).estimates
    )


def test_method_table_and_options_that_beat_it(folder):
    (folder / "p.toml").write_text(
        OU_FILE + '[method]\nruns = 1e2\nreplicas = "1e1"\nbarrier = "a*t/T"\nseed = 3'
    )
    result = ts.estimate(ts.load("p.toml"))
    assert (result.runs, result.replicas, result.score, result.seed) == (100, 10, "timed", 3)
    result = ts.estimate(ts.load("p.toml"), rel_error=0.02, score="auto", replicas=100)
    assert result.runs > 100 and result.score == "gaussian"


@pytest.mark.parametrize(
    ("text", "value"),
    [("-3^2", -9), ("2^3^2", 512), ("2**-1", 0.5), ("8/4/2", 1), ("2*3²", 18), ("10⁻²", 0.01),
     ("|1 - 3|", 2), ("√4", 2), ("max(1, 5, 3)", 5), ("1 - 2 - 3", -4), ("cos(π)", -1)],
)  # fmt: skip
def test_precedence(text, value):
    assert evaluate([parse_formula(text, {})], {})[0] == value


@pytest.mark.parametrize(
    ("end", "step", "count"), [(10, 0.01, 1000), (0.3, 0.1, 3), (1, "1/49", 49)]
)
def test_exact_number_of_steps(end, step, count):
    model = ts.SDE("dn = (1/dt)*dt", {"n": 0})
    problem = ts.Problem(model, ts.Final("n > 0"), end, step, observe={"n": "n", "t": "t"})
    seen = ts.estimate(problem, **QUICK).observables
    assert seen["n"].conditional_mean == pytest.approx(count)
    assert seen["t"].conditional_mean == pytest.approx(end, rel=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "probability"),
    [
        (ts.Final("n > 4"), 0),
        (ts.Final("n >= 4"), 1),
        (ts.Final("n <= T"), 1),
        (ts.Final("n > t"), 0),
        (ts.Average("n >= 2.5"), 1),  # the mean of 1, 2, 3, 4
        (ts.Average("n > 2.5"), 0),
        (ts.Reach("n <= 0"), 1),
        (ts.Reach("n >= 2", before="n >= 2"), 1),
        (ts.Reach("n >= 2", before="n >= 1"), 0),
        (ts.Reach("n >= 2", before="n >= 0"), 0),
    ],
)
@pytest.mark.parametrize("score", ["auto", "timed"])
def test_events_on_a_model_without_noise(event, probability, score):
    result = ts.estimate(ts.Problem(ts.SDE("dn = dt", {"n": 0}), event, 4, 1), score=score, seed=1)
    assert result.probability == probability and result.reliable == bool(probability)
    assert probability or "No replica reached the event" in " ".join(result.warnings)


@pytest.mark.slow
def test_an_impossible_event_ends_by_itself():
    result = ts.estimate(ou(ts.Final("sin(x) > 2")), seed=1)
    assert result.probability == 0 and not result.reliable
    assert "may be impossible" in " ".join(result.warnings)


def test_a_likely_event():
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Final("x > -1.2815516"), 1, 0.1)
    assert_meets(ts.estimate(problem, seed=1), 0.9, 0.005)


def test_one_run_has_no_error_bar():
    result = ts.estimate(ou(), runs=1, seed=1)
    assert result.probability > 0 and result.std_error is None and result.interval is None
    assert not result.reliable and "no error bar" in result.warnings[0]


@pytest.mark.slow
def test_a_probability_of_1e_minus_400():
    problem = ts.Problem(ts.SDE("dx = dW", {"x": 0}), ts.Final("x > 42.82"), 1, 1 / 4000)
    result = ts.estimate(problem, replicas=1500, runs=4, seed=1)
    truth = norm.logsf(42.82) / math.log(10)
    # The logarithm of one run's estimate has a variance near 1.4 × 921 / 1500.
    assert abs(result.log10_probability - truth) < 4 * math.sqrt(0.9 / 4) / math.log(10)
    mantissa, exponent = repr(result).splitlines()[1].split()[1].split("e")
    assert math.log10(float(mantissa)) + int(exponent) == pytest.approx(
        result.log10_probability, abs=1e-3
    )


@pytest.mark.parametrize(("noise", "variance"), [("dW1", 4), ("dW2", 2), ("dW", 2)])
def test_noises_are_shared_by_name(noise, variance):
    model = ts.SDE(f"dx = dW1\ndy = {noise}", {"x": 0, "y": 0})
    problem = ts.Problem(model, ts.Final("x + y > 6"), 1, 0.02)
    assert_meets(ts.estimate(problem, seed=1), norm.sf(6 / variance**0.5))


def test_ito():
    problem = ts.Problem(
        ts.SDE("dx = x*dW", {"x": 1}), ts.Final("x > -100"), 1, 0.01, observe={"x": "x"}
    )
    seen = ts.estimate(problem, replicas=1000, runs=100, seed=1).observables["x"]
    assert_within(seen.conditional_mean, seen.conditional_std_error, 1, 0.01)


@pytest.mark.slow
def test_a_thousand_variables():
    names = [f"x{i}" for i in range(1000)]
    model = ts.SDE("\n".join(f"d{x} = dW{i}" for i, x in enumerate(names)), dict.fromkeys(names, 0))
    problem = ts.Problem(model, ts.Final(f"({' + '.join(names)})/sqrt(1000) > 2"), 1, 0.1)
    assert_meets(ts.estimate(problem, score="timed", replicas=100, runs=100, seed=1), norm.sf(2))


def test_a_quantity_that_is_undefined_at_the_start():
    for start in (0, 1, -1):
        problem = ts.Problem(ts.SDE("dx = dW", {"x": start}), ts.Final("x/t > 2"), 2, 0.1)
        assert_meets(
            ts.estimate(problem, score="timed", replicas=100, runs=2000, seed=1),
            norm.sf(4, start, 2**0.5),
            0.1,
        )


def test_the_reported_seed_repeats_the_result():
    first = ts.estimate(ou(), runs=5)
    assert ts.estimate(ou(), runs=5, seed=first.to_dict()["seed"]).probability == first.probability
    assert ts.estimate(ou(), runs=5).seed != first.seed
