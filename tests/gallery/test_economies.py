"""The gallery's larger models, against figures that were computed without colloc."""

import functools
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import colloc as cl
from colloc import gallery
from tests.gallery.sizes import collocated
from tests.slow import slow


def test_the_buffer_stock_saver_consumes_as_in_harks_life_cycle():
    table = np.loadtxt(Path(__file__).with_name("hark_life_cycle.csv"), delimiter=",")
    working = np.arange(65) <= 40
    model = gallery.buffer_stock(
        **dict(zip(["survival", "growth", "permanent_sd", "transitory_sd"], table.T, strict=True)),
        unemployment=np.where(working, 0.05, 0.005),
        benefit=np.where(working, 0.3, 0),
        horizon=65,
    )
    # From HARK on 6,000 points.
    expected = [
        [0.751176, 0.867740, 1.064802, 1.859235],
        [0.736197, 0.813742, 0.991288, 1.796447],
        [0.608785, 0.723323, 0.963146, 2.027178],
        [0.881751, 1.299406, 1.998985, 5.195776],
    ]
    c = cl.solve(model).policy("c", m=[1, 2, 5, 20], t=[[0], [20], [40], [60]])
    assert c == pytest.approx(np.array(expected), rel=1e-4)


def test_a_path_by_age_of_the_wrong_length_is_refused():
    with pytest.raises(cl.ModelError, match=r"shape \(3,\), but horizon=5"):
        cl.solve(gallery.buffer_stock(growth=[1.0, 1.1, 1.2], horizon=5))


def default_by_iteration(b, chain, maturing=1.0, scale=0.0, steps=400):
    """Return the values in and out of the market, and the price, by assets and income."""
    y, forward, zero = chain.values, chain.matrix.T, np.abs(b).argmin()
    service, kept = (maturing + 0.017) / 1.017, 1 - maturing
    value, out, q = np.zeros((len(b), len(y))), np.zeros(len(y)), np.zeros((len(b), len(y)))
    for _ in range(steps):
        c = y + service * b[:, None, None] - q * (b - kept * b[:, None])[..., None]
        options = -1 / c.clip(1e-9) + 0.953 * value @ forward
        repay, resale = options.max(axis=1), np.take_along_axis(q, options.argmax(axis=1), 0)
        later = (0.282 * value[zero] + 0.718 * out) @ forward
        out = -1 / np.minimum(y, 0.969 * y.mean()) + 0.953 * later
        value = scale * np.logaddexp(repay / scale, out / scale) if scale else repay.clip(out)
        repaid = np.exp((repay - value) / scale) if scale else repay >= out
        q = (repaid * (service + kept * resale)) @ forward / 1.017
    return value, out, q


@pytest.mark.parametrize(("b_max", "n"), [(0.048, 29), slow(0.4, 51)])
def test_a_hard_choice_to_default_on_a_grid_is_that_of_plain_iteration(b_max, n):
    model = gallery.sovereign_default(taste_scale=0, on_grid=True, b_max=b_max, n=n, n_income=21)
    solution, b, y = cl.solve(model), model.states["b"].values, model.states["y"]
    value, out, q = default_by_iteration(b, y)
    state = {"b": b[:, None], "y": y.values, "excluded": 0}
    assert solution.value(**state) == pytest.approx(value, abs=1e-5)
    assert solution.value(b=0, y=y.values, excluded=1) == pytest.approx(out, abs=1e-5)
    assert solution.expectation("payoff", **state) / 1.017 == pytest.approx(q, abs=1e-9)
    # These two prices lie between steps, so they are those of 251 to 4,001 points too.
    payoff = solution.expectation("payoff", b=[-0.032, -0.096], y=1, excluded=0)
    assert payoff / 1.017 == pytest.approx([0.900262, 0.317851], abs=1e-6)


@pytest.mark.parametrize(("b_min", "n"), [(-0.27, 47), slow(-0.4, 63)])
def test_continuous_debt_under_logit_shocks_is_priced_as_on_4001_points(b_min, n):
    # The reference allows assets up to 0.4, but a limit of 0.1 moves none of these figures.
    solution = cl.solve(gallery.sovereign_default(b_min=b_min, b_max=0.1, n=n, n_income=21))
    values = solution.value(b=0, y=1, excluded=[0, 1])
    assert values == pytest.approx([-21.302525, -21.388375], abs=1e-5)
    payoff = solution.expectation("payoff", b=[-0.032, -0.096], y=1, excluded=0)
    assert payoff / 1.017 == pytest.approx([0.817799, 0.369196], abs=1e-4)
    assert solution.probabilities("default", b=-0.08123, y=1, excluded=0) == pytest.approx(
        [0.5, 0.5], abs=2e-3
    )
    found = cl.stationary(solution, n=150)
    assert found.mean("default") - found.mean("excluded") == pytest.approx(0.059617, rel=5e-3)


def test_long_term_debt_is_priced_as_by_plain_iteration():
    model = gallery.sovereign_default(
        maturing=0.2, taste_scale=0.05, on_grid=True, n=21, n_income=5
    )
    # Steps back from a last period, as on a grid the price of long debt need not settle.
    solution, b, y = (
        cl.solve(model.replace(horizon=12)),
        model.states["b"].values,
        model.states["y"],
    )
    state = {"b": b[:, None], "y": y.values, "excluded": 0, "t": 0}
    value, q = (
        default_by_iteration(b, y, 0.2, 0.05, 12)[0],
        default_by_iteration(b, y, 0.2, 0.05, 11)[2],
    )
    assert solution.value(**state) == pytest.approx(value, abs=1e-9)
    assert solution.expectation("payoff", **state) / 1.017 == pytest.approx(q, abs=1e-9)


GIBRAT = {"beta": 0.95, "theta": 0.3, "fixed_cost": 4, "drift": -0.012, "rho": 1}
GIBRAT |= {"innovation_sd": 0.1, "entrant_mean": 1, "entrant_sd": 0.2, "z_max": 8, "n": 400}


def with_free_entry(model, cost, entrants):
    def gap(solution):
        return entrants.probs @ solution.value(z=entrants.values) - cost

    return cl.calibrate(model, {"price": (0.9, 1.5)}, gap)


@pytest.mark.parametrize(
    ("changes", "cost", "price", "threshold", "exit_rate", "labour", "values"),
    [
        ({}, 40, 0.961211, 4.120404, 0.167973, 99.69052, [-16.447645, 16.061060]),
        (GIBRAT, 1, 1.379091, 2.893259, 0.135521, 3.208054, [-0.059095, 44.175031]),
    ],
    ids=["mean-reverting", "gibrat"],
)
def test_free_entry_gives_hopenhayns_equilibrium(
    changes, cost, price, threshold, exit_rate, labour, values
):
    model = gallery.hopenhayn(**changes)
    z = np.linspace(-1.5, 5, 2000)
    density = norm.pdf(z, model.params["entrant_mean"], model.params["entrant_sd"])
    solution = with_free_entry(model, cost, cl.Shock(z, density / density.sum()))
    assert solution.model.params["price"] == pytest.approx(price, rel=3e-5)
    assert solution.value(z=np.log([3, 5])) == pytest.approx(values, abs=5e-3)
    assert solution.policy("stay", z=np.log(threshold) + np.array([-2e-4, 2e-4])).tolist() == [0, 1]
    found = cl.stationary(solution)
    assert found.exit_rate == pytest.approx(exit_rate, rel=5e-3)
    assert found.mean("labour") == pytest.approx(labour, rel=5e-3)


def test_hopenhayns_industry_on_a_chain_matches_to_the_last_digit():
    model = gallery.hopenhayn()
    chain = cl.tauchen(101, rho=0.9, innovation_sd=0.2, mean=1.4, width=5)
    edges = np.r_[-np.inf, (chain.values[1:] + chain.values[:-1]) / 2, np.inf]
    entrants = cl.Shock(chain.values, np.diff(norm.cdf(edges, 1.4, model.params["entrant_sd"])))
    model = model.replace(states={"z": chain}, shocks={}, transitions={}, entrants={"z": entrants})
    solution = with_free_entry(model, 40, entrants)
    found, stays = cl.stationary(solution), solution.policy("stay", z=chain.values)
    assert solution.model.params["price"] == pytest.approx(0.960485, abs=1e-6)
    assert np.exp(chain.values[stays.argmax()]) == pytest.approx(4.245600, abs=1e-6)
    assert found.exit_rate == pytest.approx(0.171472, abs=1e-6)
    assert found.exit_rate / found.mean("revenue") == pytest.approx(0.00113810, abs=1e-8)


def test_bianchis_planner_borrows_and_values_collateral_as_by_time_iteration():
    solution = cl.solve(gallery.sudden_stops(n=400))
    b, poor = [-1, -0.95, -0.9, -0.8], solution.model.states["y"].values[0]
    assert solution.policy("bonds", b=b[:3], y=poor) == pytest.approx(
        [-0.451481, -0.576418, -0.749951], abs=1e-6
    )
    assert solution.policy("bonds", b=-0.8, y=poor) == pytest.approx(-0.8731, abs=1e-3)
    assert solution.policy("bonds", b=b, y=1) == pytest.approx(
        [-0.922463, -0.904206, -0.887077, -0.85274], abs=2e-4
    )
    assert solution.multiplier("collateral", b=b, y=poor) == pytest.approx(
        [4.76774, 2.47146, 1.1102, 0], abs=2e-4
    )
    assert not solution.multiplier("collateral", b=b, y=1).any()
    assert solution.value(b=-0.9, y=1) == pytest.approx(-11.24631, abs=1e-5)
    found = cl.stationary(solution)
    assert [found.mean("b"), found.std("b")] == pytest.approx([-0.87537, 0.00787], abs=1e-4)


JOBS = ["a", "b", "school", "home"]


@functools.cache
def careers(**changes):
    """Return the value at the start, and the share in each choice by age."""
    solution = cl.solve(gallery.keane_wolpin(**changes))
    job = cl.simulate(solution, 40, agents=10_000, seed=0)["job"]
    value = solution.value(schooling=10, x_a=0, x_b=0, enrolled=1, t=0)
    return value, np.column_stack([(job == name).mean(axis=1) for name in JOBS])


def test_keane_and_wolpins_careers_are_those_of_many_more_draws():
    value, shares = careers()
    # From every state and 16,384 draws.
    expected = [
        [0.391, 0.104, 0.494, 0.011],
        [0.438, 0.186, 0.343, 0.034],
        [0.441, 0.330, 0.204, 0.025],
        [0.365, 0.506, 0.113, 0.016],
        [0.271, 0.703, 0.015, 0.011],
        [0.221, 0.766, 0.000, 0.013],
    ]
    assert value == pytest.approx(358_447, rel=3e-4)
    assert shares[[0, 1, 4, 9, 19, 39]] == pytest.approx(np.array(expected), abs=0.015)
    assert shares.sum(axis=0) == pytest.approx([11.99, 24.62, 2.81, 0.58], abs=0.4)


@pytest.mark.slow
def test_a_subsidy_to_tuition_moves_careers_as_with_many_more_draws():
    (_, shares), (_, subsidised) = careers(), careers(tuition=-500)
    assert (subsidised - shares).sum(axis=0)[:3] == pytest.approx([-3.33, 2.07, 1.46], abs=0.3)


def test_the_two_asset_household_consumes_as_in_sequence_jacobian():
    model = gallery.two_assets()
    c = cl.solve(model).policy("c", b=[0, 1, 5], a=[1, 10, 30], e=model.states["e"].values)
    assert c == pytest.approx([0.12877, 0.52275, 1.2964], rel=1e-3)


def test_in_the_last_period_a_household_adjusts_its_durable_if_the_best_basket_is_better():
    stock, m = np.linspace(0.02, 1, 30)[:, None], np.linspace(0.5, 5, 20)
    wealth = m + 0.9 * stock + 0.01
    keep, adjust = m**0.9 * (stock + 0.01) ** 0.1, 0.9**0.9 * 0.1**0.1 * wealth
    solution, state = (
        cl.solve(gallery.durables(horizon=1)),
        {"p": 1, "stock": stock, "m": m, "t": 0},
    )
    assert np.array_equal(solution.policy("adjust", **state), adjust > keep)
    assert solution.policy("basket", **state) == pytest.approx(np.maximum(keep, adjust))


def test_a_firm_with_costly_equity_spends_just_its_net_worth_over_a_range():
    solution = collocated("costly_equity")
    z, w = solution.model.states["z"].values, np.array([0.7, 1.1, 2.0])
    # As value iteration on fine grids finds.
    assert solution.policy("k", w=w, z=z) == pytest.approx(w, abs=1e-6)
    poor, rich = solution.policy("dividend", w=[0.1, 8], z=1)
    assert poor < 0 < rich


def test_a_firm_whose_equity_is_free_equates_the_return_on_capital_to_the_owners_rate():
    model = gallery.costly_equity(fixed_cost=0, unit_cost=0, n=8)
    z = model.states["z"]
    k = (0.65 * 0.4 * z.matrix @ z.values / (1 / 0.96 - 0.85)) ** (1 / 0.35)
    assert cl.solve(model).policy("k", w=1, z=z.values) == pytest.approx(k.clip(0, 5), rel=1e-5)
