"""Calibration and equilibrium, against closed forms and published rates."""

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.slow import slow

CAKE = gallery.cake_eating(gamma=1)


def eaten(solution):
    return solution.policy("c", w=1)


def excess(solution):
    return cl.stationary(solution, n=1000).mean("excess")


@pytest.mark.parametrize(
    ("sd", "rho", "gamma", "percent"),
    [slow(0.2, 0.9, 3, 3.58), slow(0.4, 0.6, 3, 3.06), (0.4, 0.9, 5, 0.68)],
)
def test_aiyagaris_rates_are_those_of_kirkbys_replication(sd, rho, gamma, percent):
    model = gallery.aiyagari(sd=sd, rho=rho, gamma=gamma, n_labour=27, r=0.02)
    found = cl.calibrate(model, {"r": (0, 0.04)}, excess, tol=1e-4)
    assert 100 * found.model.params["r"] == pytest.approx(percent, abs=0.03)


def test_in_huggetts_equilibrium_households_consume_their_income():
    found = cl.calibrate(gallery.huggett(), {"r": (-0.05, 0.04)}, excess, tol=1e-6)
    people, income = cl.stationary(found, n=1000), found.model.states["y"]
    assert people.mean("a") == pytest.approx(0, abs=1e-4)
    assert people.mean("c") == pytest.approx(income.stationary @ income.values, abs=1e-5)
    assert found.model.params["r"] < 1 / 0.96 - 1


@pytest.mark.parametrize("share", [0.02, 0.2, 0.49])
def test_one_unknown_meets_the_closed_form(share):
    found = cl.calibrate(CAKE, {"beta": (0.5, 0.99)}, lambda s: eaten(s) - share)
    assert found.model.params["beta"] == pytest.approx(1 - share, abs=1e-6)


def test_two_unknowns_meet_the_closed_form():
    model = cl.Model(
        states={"k": cl.Chebyshev(0.02, 1, 60)},
        controls={"saved": cl.Interval(0.02, "y")},
        definitions={"y": lambda k, alpha: k**alpha, "c": lambda y, saved: y - saved},
        reward=cl.CRRA("c", 1),
        transitions={"k": "saved"},
        discount="beta",
        params={"alpha": 0.3, "beta": 0.95},
    )
    k = np.array([0.2, 0.7])
    found = cl.calibrate(
        model,
        {"alpha": (0.2, 0.6), "beta": (0.7, 0.99)},
        lambda s: s.policy("saved", k=k) - 0.4 * 0.85 * k**0.4,
    )
    assert dict(found.model.params) == pytest.approx({"alpha": 0.4, "beta": 0.85}, abs=1e-6)


@pytest.mark.parametrize(
    ("unknowns", "targets", "message"),
    [
        ({"betta": (0.5, 0.9)}, eaten, "Did you mean 'beta'"),
        ({}, eaten, "one or more"),
        (["beta"], eaten, "call calibrate"),
        ({"beta": (0.5, 0.9)}, 0.2, "call calibrate"),
        ({"beta": (0.9, 0.5)}, eaten, "finite range"),
        ({"beta": (0.5, np.inf)}, eaten, "finite range"),
        ({"beta": 0.9}, eaten, "finite range"),
        ({"beta": (0.5, 0.9)}, lambda s: [1, 2], "2 targets for 1 unknowns"),
        ({"beta": (0.5, 0.9)}, eaten, "does not change sign"),
    ],
)
def test_bad_input_is_named(unknowns, targets, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.calibrate(CAKE, unknowns, targets)


@pytest.mark.parametrize(
    ("unknowns", "targets", "message"),
    [
        ({"beta": (0.5, 0.9)}, lambda s: np.sign(eaten(s) - 0.2123), "jumps past zero"),
        ({"beta": (0.5, 0.9)}, lambda s: np.nan, "targets are"),
        (
            {"beta": (0.5, 0.9), "gamma": (1.5, 3)},
            lambda s: [eaten(s) - 0.9, s.model.params["gamma"] - 2],
            "no closer",
        ),
    ],
)
def test_targets_that_cannot_be_met_raise(unknowns, targets, message):
    with pytest.raises(cl.ConvergenceError, match=message):
        cl.calibrate(CAKE, unknowns, targets)
