"""Ends of the domain that matter: paths leave by them, or rest on them with room to pass."""

import numpy as np
import pytest

import colloc as cl
from trust.references.closed_forms import american_put

EULER = [cl.TimeIteration(), cl.EndogenousGrid()]


def saver(basis, gamma, gross, written, **changes):
    """With no income, consumption is the share 1 - (0.93 * gross**(1 - gamma))**(1 / gamma)."""
    power = np.log if gamma == 1 else lambda c: c ** (1 - gamma) / (1 - gamma)
    return cl.Model(
        states={"w": basis},
        controls={"c": cl.Interval(0, "w")},
        reward=(lambda c: power(c)) if written else cl.CRRA("c", gamma),
        transitions={"w": lambda w, c: gross * (w - c)},
        discount=0.93,
    ).replace(**changes)


@pytest.mark.parametrize(
    "method", [cl.Collocation(), cl.ValueIteration(howard=30), *EULER], ids=repr
)
@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize(("gamma", "gross"), [(2, 1.0), (1, 1.02), (2, 1.12)])
def test_wealth_that_leaves_by_either_end_is_spent_as_in_the_closed_form(
    gamma, gross, written, method
):
    solution = cl.solve(saver(cl.Spline(2, 30, 50, power=2), gamma, gross, written), method)
    w, share = (
        np.linspace(2 if gross < 1.07 else 6, 26, 9),
        1 - (0.93 / gross ** (gamma - 1)) ** (1 / gamma),
    )
    assert solution.policy("c", w=w) == pytest.approx(share * w, rel=0.01)
    assert solution.estimated_error < 0.01


def test_an_answer_that_rests_on_an_end_is_warned_of_on_its_own_basis():
    model = saver(cl.Spline(0.3, 12, 50, power=2), 2, 1.0, False)
    with pytest.warns(cl.CollocWarning, match=r"leave the domain: 'w' .* below \[0.3, 12\]"):
        solution = cl.solve(model, check="warn")
    error = abs(solution.policy("c", w=2) / (2 - 2 * 0.93**0.5) - 1)
    assert solution.value.basis is model.states["w"]
    assert solution.estimated_error > error > 0.05


def test_a_limit_beyond_the_domain_is_felt_though_the_value_inside_is_straight():
    def household(lowest):
        return cl.Model(
            states={"a": cl.Spline(lowest, 8, 60, power=2)},
            controls={"saved": cl.Interval(0, "cash")},
            definitions={"cash": lambda a: 1.01 * a + 1, "c": lambda cash, saved: cash - saved},
            reward=cl.CRRA("c", 2),
            transitions={"a": "saved"},
            discount=0.9,
        )

    a = np.linspace(3, 7, 5)
    whole = cl.solve(household(0), cl.EndogenousGrid()).policy("c", a=a)
    for method in [cl.Collocation(), *EULER]:
        assert cl.solve(household(3), method).policy("c", a=a) == pytest.approx(whole, rel=0.01)


def test_a_domain_that_ends_at_a_point_of_no_return_is_left_as_it_is():
    # Below 10, the interest cannot pay for subsistence.
    model = saver(
        cl.Spline(10, 60, 30),
        1,
        1 / 0.95,
        False,
        controls={"c": cl.Interval(0.5, "w")},
        reward=cl.CRRA(lambda c: c - 0.5, 1),
    )
    solution = cl.solve(model)
    assert solution.safer_path is None
    assert solution.policy("c", w=30) == pytest.approx(0.5 + 0.07 * 20, rel=1e-4)


@pytest.mark.parametrize("top", [0.95, 1.2])
def test_those_who_stop_are_asked_what_going_on_past_the_end_would_earn(top):
    up, beta = 1.06, 0.997
    chance = (1 / beta - 1 / up) / (up - 1 / up)
    model = cl.Model(
        states={"price": cl.Spline(0.5, top, 300)},
        controls={"sell": cl.Choice([0, 1])},
        shocks={"move": cl.Shock([1 / up, up], [1 - chance, chance])},
        reward=lambda price, sell: sell * (1 - price),
        transitions={"price": lambda price, move: price * move},
        discount=lambda sell: beta * (1 - sell),
        horizon=20,
    )
    prices = np.linspace(0.6, top - 0.1, 6)
    expected = american_put(prices, up, chance, beta, 20)
    assert cl.solve(model).value(price=prices, t=0) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "basis",
    [
        cl.Smolyak([0.06, -0.1], [0.12, 0.1], 3),
        cl.Tensor(cl.Spline(0.06, 0.12, 14), cl.Chebyshev(-0.1, 0.1, 5)),
    ],
    ids=repr,
)
def test_a_steady_state_outside_a_domain_of_two_states_is_reached(basis):
    model = cl.Model(
        states={("k", "z"): basis},
        controls={"saved": cl.Interval(0, "output")},
        shocks={"e": cl.normal(3, sd=0.015)},
        definitions={"output": lambda k, z: np.exp(z) * k**0.3},
        reward=lambda output, saved: np.log(output - saved),
        transitions={"k": "saved", "z": lambda z, e: 0.7 * z + e},
        discount=0.9,
    )
    k = np.linspace(0.07, 0.12, 5)
    assert cl.solve(model).policy("saved", k=k, z=0) == pytest.approx(0.27 * k**0.3, rel=0.01)


@pytest.mark.parametrize("method", [cl.Collocation(), *EULER], ids=repr)
def test_an_end_that_deters_paths_like_a_borrowing_limit_is_seen_through(method):
    gross = cl.lognormal(3, mean_log=0.07, sd_log=0.06)
    model = saver(
        cl.Spline(1, 100, 100, power=3),
        4,
        1.0,
        False,
        shocks={"gross": gross},
        transitions={"w": lambda w, c, gross: gross * (w - c)},
        discount=0.905,
    )
    w, share = np.array([1, 2, 10, 50]), 1 - (0.905 * gross.probs @ gross.values**-3) ** 0.25
    assert cl.solve(model, method).policy("c", w=w) == pytest.approx(share * w, rel=0.01)
