"""Figures show the right numbers, with labels."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import colloc as cl
from colloc.plots.plot import plot
from colloc.population.simulation import simulate
from colloc.population.stationary import stationary


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def growth():
    model = cl.Model(
        states={
            "k": cl.Spline(0.05, 0.5, 30),
            "z": cl.MarkovChain([0.9, 1.1], [[0.8, 0.2], [0.3, 0.7]]),
        },
        controls={"c": cl.Interval(0, lambda k, z: z * k**0.3)},
        reward=cl.CRRA("c", 1),
        transitions={"k": lambda k, z, c: z * k**0.3 - c},
        discount=0.9,
    )
    return cl.solve(model)


def test_policy_and_saving_follow_the_closed_form(growth):
    policy, saving = plot(growth, ["c", "saving"]).axes
    assert [text.get_text() for text in policy.get_legend().texts] == ["z = 0.9", "z = 1.1"]
    k, c = policy.lines[1].get_data()
    assert c == pytest.approx(0.73 * 1.1 * k**0.3, rel=1e-3)
    assert saving.lines[0].get_ydata() == pytest.approx(0.27 * 0.9 * k**0.3 - k, abs=1e-4)


def test_a_slice_is_drawn_on_given_axes_with_log_scales(growth):
    figure, ax = plt.subplots()
    assert plot(growth, "c", ax=ax, log="xy", z=1.1, k=[0.1, 0.2]) is figure
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_title()) == ("log", "log", "z = 1.1")
    assert ax.lines[0].get_xdata().tolist() == [0.1, 0.2]


def test_errors_are_small_and_convergence_is_the_history(growth):
    residuals, euler, history = plot(growth, ["residuals", "euler_errors", "convergence"]).axes
    assert 0 < np.abs(residuals.lines[0].get_ydata()).max() < 1e-3
    assert 0 < np.nanmax(euler.lines[0].get_ydata()) < 1e-2
    assert np.array_equal(history.lines[0].get_ydata(), growth.history)


@pytest.mark.parametrize("agents", [1, 40])
def test_paths_show_the_agent_or_the_mean(growth, agents):
    paths = simulate(growth, periods=20, agents=agents, seed=0)
    assert plot(paths, "c").axes[0].lines[0].get_ydata() == pytest.approx(paths["c"].mean(axis=1))


def test_histograms_hold_the_mass(growth):
    capital, shock = plot(stationary(growth), ["k", "z"]).axes
    assert capital.patches[0].get_data().values.sum() == pytest.approx(1, abs=2e-4)
    assert [bar[1, 1] for bar in shock.collections[0].get_segments()] == pytest.approx([0.6, 0.4])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"what": "valu"}, "Did you mean 'value'"),
        ({"log": True}, "log must be"),
        ({"what": "value", "log": "y"}, "never positive"),
        ({"q": 1}, "no state 'q'"),
        ({"z": 1.0}, "not one of the values"),
        ({"k": 0.1, "z": 0.9}, "every state is fixed"),
        ({"ax": "left"}, "Matplotlib axes"),
    ],
)
def test_a_wrong_request_is_explained_and_leaves_no_figure(growth, options, message):
    with pytest.raises(cl.ModelError, match=message):
        plot(growth, **options)
    assert not plt.get_fignums()


def test_without_matplotlib_the_extra_is_named(growth, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="`plot` extra"):
        patch.setitem(sys.modules, "matplotlib", None)
        plot(growth)
