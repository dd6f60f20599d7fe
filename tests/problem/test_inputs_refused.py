"""Bad input: each message names the cause."""

import os

import pytest

import tailsplit as ts
from tests.helpers import OU_FILE, command, ou

EQUATION = "dx = -x*dt + s*dW"
REFUSED = [
    ("0.02", "0,02", "line 11.*decimal comma"),
    ("0.02", '"0,02"', "decimal comma"),
    ("x > a", "x > 2,5", "decimal comma"),
    ("0.02", "1/50", "needs quotes"),
    ("step", "stepp", 'did you mean "step"'),
    ("step", "dt", 'did you mean "step"'),
    ("[time]", "[tiem]", 'did you mean "time"'),
    ('[event]\nfinal = "x > a"', "", r"\[event\] is missing"),
    ("s*dW", "S*dW", 'equations, line 1: unknown name "S" .did you mean "s"'),
    ("s*dW", "sqr(s)*dW", 'did you mean "sqrt"'),
    ("-x*dt", "-x 2*dt", r'missing "\*" or "\^" before "2" at position 4'),
    ("-x*dt", "-xdt", r"write x\*dt"),
    ("-x*dt", "-(x*dt", r'closing "\)"'),
    ("-x*dt", "-x", 'the term "-x" has neither dt nor dW'),
    ("s*dW", "dW^2", r'the term "dW\^2"'),
    ("s*dW", "dt*dW", r'the term "dt\*dW"'),
    ("s*dW", "sin(dW)", "a noise must multiply"),
    (EQUATION, EQUATION + "; dy = x*dt", '"y" has no start'),
    ("x = 0", "x = 0, y = 1", '"y" has a start value but no equation'),
    (EQUATION, EQUATION + "; dx = dW", '"x" is defined twice'),
    (EQUATION, EQUATION + "; u = v; v = u", "uses itself"),
    ("s = 1", "s = 1\ns = 2", '"s = 2".*defined twice'),
    ("s = 1", "s = 1\nx = 2", '"x" is defined twice'),
    ("s = 1", "s = 1\nt = 2", 'cannot be called "t"'),
    ("s = 1", "s = nan", "parameter s.*nan"),
    ("s*dW", "dW/(s - 1)", "coefficient of dW in dx"),
    ("x = 0", 'x = "normal(0, -1)"', "start of x.*sd"),
    ("x = 0", 'x = "unifrom(0, 1)"', 'did you mean "uniform"'),
    ("0.02", "0", "step must be above 0, not 0"),
    ("0.02", "-0.1", "not -0.1"),
    ("0.02", "nan", "step.*nan"),
    ("0.02", "1e-12", "limit of 1,000,000,000"),
    ("end = 2", "end = 2\nstart = 3", "end = 2 must come after start = 3"),
    ("0.02", "0.3", "step = 0.3 does not divide.*end = 2"),
    ("end = 2", "", "end time is missing"),
    ('a"', 'a"\n[method]\nkill = 10\nreplicas = 10', "kill = 10 must be less than replicas = 10"),
    ('a"', 'a"\n[method]\nreplicas = 1e12', "limit of 10,000,000"),
    ('a"', 'a"\n[method]\nruns = 2.5', "whole number"),
    ('a"', 'a"\nreach = "x > 1"', "exactly one of.*final and reach"),
    ("final", 'before = "x < 1"\naverage', "before goes with reach"),
    ('final = "x > a"', "", "exactly one of.*none"),
    ("x > a", "x", "needs a comparison"),
    ("x > a", "x == 2", "not == or !="),
    ("x > a", "a > 1", "no variable"),
    ("x > a", "__import__('os').mkdir('ran') > 1", "not a formula"),
    ("s*dW", "s*dW_{t}", "LaTeX"),
    ("x > a", "x.real > 1", "not a formula"),
    ("x > a", "[x for x in (1, 2)] > 1", "not a formula"),
    ("x > a", "x > 9^9^9^9", "limit of 1.8e308"),
    ("x > a", "(" * 10_000 + "x" + ")" * 10_000 + " > 1", "limit of 100"),
    ("x > a", "-" * 10_000 + "x > 1", "limit of 100"),
    ("x > a", "x" + " + x" * 100_000 + " > 1", "limited to 200,000 characters"),
    ("s = 1", "s = " + "[" * 10_000 + "]" * 10_000, "limit of 100"),
]


@pytest.mark.parametrize(("old", "new", "message"), REFUSED, ids=lambda text: text[:20])
def test_refused_file(folder, old, new, message):
    assert old in OU_FILE
    (folder / "p.toml").write_text(OU_FILE.replace(old, new))
    with pytest.raises(ts.InputError, match=message):
        ts.load("p.toml")
    assert os.listdir() == ["p.toml"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"aa": 1}}, 'did you mean "a"'),
        ({"score": "timd"}, 'did you mean "timed"'),
        ({"score": "y + 1"}, 'score: unknown name "y"'),
        ({"barrier": "t"}, "must end at the threshold 2.5, but at T = 2 it is 2"),
        ({"barrier": "x"}, "without variables"),
        ({"barrier": "a", "score": "plain"}, "goes with the score timed"),
        ({"runs": 5, "rel_error": 0.1}, "not both"),
        ({"rel_error": 5}, "a fraction"),
        ({"replicas": 1}, "2 or more"),
        ({"replicas": 10**7}, "limit of 2 GB"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"workers": 0}, "workers must be"),
        ({"resume": True}, "resume needs out"),
    ],
)
def test_refused_options(options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.estimate(ou(), **options)


@pytest.mark.parametrize("score", ["auto", "timed", "none", "y"])
@pytest.mark.parametrize(
    ("equation", "event", "message"),
    [
        ("dx = -dt + sqrt(x)*dW", "y > 3", r"x became NaN at t = \d"),
        ("dx = x^3*dt + dW", "x > 3", r"x became infinite at t = \d"),
        ("dx = -dt + dW", "sqrt(x) > 3", r"sqrt\(x\) is NaN at t = \d"),
    ],
)
def test_a_failed_path_is_never_a_miss(equation, event, message, score):
    model = ts.SDE(f"dy = dW2\n{equation}", {"x": 1, "y": 0})
    with pytest.raises(ts.RunError, match=message):
        ts.estimate(ts.Problem(model, ts.Final(event), 4, 0.01), score=score, seed=1)


def test_the_time_of_a_failure_is_exact():
    model = ts.SDE("dx = sqrt(0.375 - t)*dt + dW", {"x": 0})
    with pytest.raises(ts.RunError, match=r"x became NaN at t = 0\.39 "):
        ts.estimate(ts.Problem(model, ts.Final("x > 3"), 1, 0.01), seed=1)


def test_a_nan_score_is_named():
    with pytest.raises(ts.RunError, match="the score is NaN at t = "):
        ts.estimate(ou(), score="log(x)", seed=1)


def test_paths_that_never_end():
    event = ts.Reach("x > 50", before="x < -50")
    with pytest.raises(ts.InputError, match=r"step limit of 1,000,000 steps\. Raise max_steps"):
        ts.estimate(ou(event, end=None), seed=1)


def cap_memory():
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["large file", "replicas", "brackets", "power"])
def test_refusals_under_a_memory_cap(folder, case):
    events = {"brackets": "(" * 10_000 + "x > 1", "power": "x > 9^9^9^9"}
    with open("p.toml", "w") as file:
        file.write(OU_FILE.replace("x > a", events.get(case, "x > a")))
        if case == "large file":
            file.truncate(100_000_000)
    more = ["--replicas", "1e12"] if case == "replicas" else []
    done = command("run", "p.toml", *more, status=2, preexec_fn=cap_memory)
    assert "limit" in done.stderr and "Traceback" not in done.stderr and not done.stdout
