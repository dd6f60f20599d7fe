import io

import numpy as np
import pytest

import tailsplit as ts
from tests.helpers import ou


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png")
    return [ax for ax in figure.axes if ax.axison and ax.get_label() != "<colorbar>"]


@pytest.fixture(scope="module")
def result():
    return ts.estimate(ou(ts.Reach("x > a")), seed=1)


@pytest.mark.parametrize("kind", [None, "paths", "tail", "convergence", "return_times", "score"])
def test_every_plot_has_labelled_axes(result, kind):
    axes = drawn(result.plot(kind))
    assert len(axes) == (4 if kind is None else 1)
    assert all(ax.get_xlabel() and ax.get_ylabel() and ax.has_data() for ax in axes)


def test_the_tail_plot_shows_the_curve(result):
    line = result.plot("tail").axes[0].lines[0]
    assert np.allclose(line.get_ydata(), result.tail_curve()["log10_probability"])


def test_study_plots():
    options = {"replicas": 50, "runs": 30, "seed": 1}
    for study in (
        ts.compare(ou(), ["timed", "none"], **options),
        ts.sweep(ou(), "a", [1, 2], **options),
        ts.rate_function(ou(ts.Average("x > 1")), [2, 4, 6], **options),
    ):
        [ax] = drawn(study.plot())
        assert ax.get_xlabel() and ax.get_ylabel() == "probability"


def test_a_sweep_shows_its_zeros():
    study = ts.sweep(ou(), "a", [0, 9], score="none", replicas=10, runs=5, seed=1)
    [ax] = drawn(study.plot())
    [zeros] = [line for line in ax.lines if line.get_label() == "estimate 0"]
    assert list(zeros.get_xdata()) == [9] and ax.get_xlim()[1] >= 9


@pytest.mark.parametrize("event", [ts.Final("sin(x) > 2"), ts.Reach("x > -1")])
def test_results_with_nothing_to_show(event):
    assert len(drawn(ts.estimate(ou(event), score="timed", replicas=10, runs=3, seed=1).plot())) < 3


def test_level_lines_of_a_python_score():
    model = ts.Simulator(lambda t, x, rng: x + rng.normal(), 0.0)
    problem = ts.Problem(model, ts.Final(lambda x: x, above=5), end=10, step=1)
    result = ts.estimate(problem, score=lambda t, x: x - t / 2, replicas=20, runs=3, seed=1)
    assert drawn(result.plot("score"))[0].get_ylabel() == "state"


def test_a_users_text_stays_text():
    result = ts.estimate(ou(observe={"<b>$x$</b>": "x"}), runs=3, seed=1)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;$x$" in result._repr_html_()
    found = ts.sweep(lambda value: ou(), r"$\nonsense{$", [1, 2], runs=3, seed=1)
    assert drawn(found.plot())
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
