"""The gallery's first models, each against an answer found another way."""

import inspect

import numpy as np
import pytest
from scipy.optimize import fixed_point

import colloc as cl
from colloc import gallery
from tests import oracles
from tests.gallery.sizes import MODELS

MAKERS = [
    gallery.cake_eating,
    gallery.cake_endowment,
    gallery.cake_iid_tastes,
    gallery.cake_markov_tastes,
    gallery.firm_investment,
    gallery.growth,
    gallery.income_fluctuation,
    gallery.stochastic_growth,
]


def across(basis):
    return np.linspace(basis.lower, basis.upper, 101)[1:]


@pytest.mark.parametrize("name", MODELS)
def test_a_gallery_function_takes_keywords_only_and_needs_none(name):
    make = getattr(gallery, name)
    assert all(p.kind is p.KEYWORD_ONLY for p in inspect.signature(make).parameters.values())
    assert isinstance(make(), cl.Model)


@pytest.mark.parametrize("make", MAKERS)
def test_with_params_gives_the_model_that_the_keywords_give(make):
    changes = {name: 0.97 * value for name, value in make().params.items()}
    changed, direct = make(n=25).with_params(**changes), make(n=25, **changes)
    assert next(iter(direct.states.values())).n == 25
    np.testing.assert_allclose(
        cl.solve(changed).value.coefficients, cl.solve(direct).value.coefficients, atol=1e-9
    )


def test_the_default_household_is_the_first_of_the_benchmark():
    model = gallery.income_fluctuation()
    c = cl.solve(model).policy("c", a=[0, 5, 50], y=model.states["y"].values[[0, 5, 10]])
    assert c == pytest.approx(next(iter(oracles.BENCHMARK.values())), rel=1e-5)


def test_the_borrowing_limit_follows_income_and_the_interest_rate():
    model = gallery.income_fluctuation().with_params(r=0.02, sd=0.3)
    assert model.states["a"].lower == pytest.approx(-0.6 * model.states["y"].values[0] / 0.02)


@pytest.mark.parametrize("r", [0, -0.01])
def test_without_positive_interest_only_a_zero_borrowing_limit_is_defined(r):
    assert gallery.income_fluctuation(r=r, borrowing=0).states["a"].lower == 0
    with pytest.raises(cl.ModelError, match="no natural debt limit"):
        gallery.income_fluctuation(r=r)


def test_log_growth_has_the_closed_form_value():
    model, ab = gallery.growth(), 0.36 * 0.96
    k = across(model.states["k"])
    constant = ((1 - ab) * np.log(1 - ab) + ab * np.log(ab)) / (1 - 0.96)
    expected = (constant + 0.36 * np.log(k)) / (1 - ab)
    np.testing.assert_allclose(cl.solve(model).value(k=k), expected, rtol=1e-8)


def test_growth_rests_where_the_return_on_capital_equals_impatience():
    k = (0.36 / (1 / 0.96 - 1 + 0.08)) ** (1 / 0.64)
    solution = cl.solve(gallery.growth(gamma=3, delta=0.08))
    assert solution.policy("savings", k=k) == pytest.approx(k, rel=1e-7)


def test_stochastic_log_growth_saves_the_fraction_alpha_beta():
    model = gallery.stochastic_growth()
    k, z = across(model.states["k"])[:, None], model.states["z"].values
    savings = cl.solve(model).policy("savings", k=k, z=z)
    np.testing.assert_allclose(savings, 0.36 * 0.96 * z * k**0.36, rtol=1e-8)


@pytest.mark.parametrize("gamma", [0.5, 1, 2, 5])
def test_a_constant_share_of_the_cake_is_eaten(gamma):
    w = np.linspace(0.01, 1, 50)
    c = cl.solve(gallery.cake_eating(gamma=gamma)).policy("c", w=w)
    np.testing.assert_allclose(c, (1 - 0.95 ** (1 / gamma)) * w, rtol=1e-6)


@pytest.mark.parametrize("gamma", [0.5, 1, 2])
@pytest.mark.parametrize(
    ("make", "keywords", "matrix"),
    [
        (gallery.cake_markov_tastes, {"stay_high": 0.6}, [[0.9, 0.1], [0.4, 0.6]]),
        (gallery.cake_iid_tastes, {"p_high": 0.3}, [[0.7, 0.3], [0.7, 0.3]]),
    ],
)
def test_the_share_eaten_at_each_taste_solves_the_euler_equation(make, keywords, matrix, gamma):
    taste, w = np.array([0.8, 1.2]), np.linspace(0.01, 1, 50)[:, None]

    def euler(share):
        return 1 / (1 + (0.95 * (matrix @ (taste * share**-gamma)) / taste) ** (1 / gamma))

    share = fixed_point(euler, np.ones(2), xtol=1e-13, maxiter=5000, method="iteration")
    c = cl.solve(make(gamma=gamma, **keywords)).policy("c", w=w, taste=taste)
    np.testing.assert_allclose(c, share * w, rtol=1e-6)


def test_the_cake_with_an_endowment_agrees_with_the_endogenous_grid_method():
    reference = oracles.egm(
        [0.5, 1.5], [[0.5, 0.5]] * 2, beta=0.95, gamma=2, r=0, a_min=0, a_max=40, points=2000
    )
    stored = np.linspace(0, 15, 400)
    c = cl.solve(gallery.cake_endowment()).policy("c", cash=stored[:, None] + [0.5, 1.5])
    assert np.abs(c / reference.consumption(stored) - 1).mean() < 1e-5
