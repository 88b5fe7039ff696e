"""Linear responses count the mass that crosses a threshold, however it is written."""

import numpy as np
import pytest
from scipy.stats import lognorm, norm

import colloc as cl
from trust.references.responses import adjusters


def even_normal(sd, mean=0.0, n=61):
    scores = np.linspace(-5, 5, n)
    density = np.exp(-(scores**2) / 2)
    return cl.Shock(mean + sd * scores, density / density.sum())


def drifting(more=None, **keywords):
    """Return those whose log income z is an AR(1), with a deviation of 1/3 at rest."""
    declared = {
        "states": {"z": cl.Spline(-2.5, 2.5, 40)},
        "shocks": {"e": lambda sd: even_normal(sd)},
        "definitions": {"income": lambda z, transfer: np.exp(z) + transfer} | (more or {}),
        "reward": "income",
        "transitions": {"z": lambda z, e, mu: np.clip(mu + 0.8 * z + e, -2.5, 2.5)},
        "discount": 0.9,
        "params": {"transfer": 0.0, "mu": 0.0, "sd": 0.2},
    }
    return cl.Model(**declared | keywords)


@pytest.mark.parametrize(
    "poor",
    [
        lambda income: np.where(income < 0.75, 1.0, 0.0),
        lambda income: income <= 0.75,
        lambda income: 1 - np.heaviside(income - 0.75, 1),
        lambda income: 1 - np.minimum(np.floor(income / 0.75), 1),
    ],
)
def test_a_poverty_rate_responds_by_the_density_at_the_line(poor):
    J = cl.jacobians(cl.solve(drifting({"poor": poor})), ["transfer", "mu"], "poor", 6)
    density = lognorm(1 / 3).pdf(0.75)
    np.testing.assert_allclose(J["poor", "transfer"], -density * np.eye(6), atol=0.01)
    np.testing.assert_allclose(J["poor", "mu"][1:, 0], -0.75 * density * 0.8 ** np.arange(5), 0.01)


def test_a_line_may_be_the_economys_and_a_mean_may_be_among_those_below_it():
    aggregates = {
        "poor": lambda z, line: z < line,
        "low": cl.Mean("z", where=lambda z, line: z < line),
    }
    steady = cl.equilibrium(cl.Economy(drifting(), aggregates=aggregates, params={"line": -0.2}))
    path = cl.transition(steady, {"line": [-0.199, -0.2]}, linear=True)
    laws = {
        "poor": lambda x: norm.cdf(3 * x),
        "low": lambda x: -norm.pdf(3 * x) / norm.cdf(3 * x) / 3,
    }
    for name, law in laws.items():
        assert path[name][0] - steady[name] == pytest.approx(law(-0.199) - law(-0.2), rel=0.02)


def test_a_slanted_line_between_two_states_is_counted_once():
    model = cl.Model(
        states={"x": cl.Spline(-5, 5, 8), "y": cl.Spline(-5, 5, 8)},
        shocks={"u": even_normal(1, n=31), "v": even_normal(1, n=31)},
        definitions={"above": lambda x, y, bar: x + 2 * y > bar},
        reward="x",
        transitions={"x": lambda u, mu: np.clip(u + mu, -5, 5), "y": "v"},
        discount=0.5,
        params={"bar": 1.0, "mu": 0.0},
    )
    J = cl.jacobians(cl.solve(model), ["bar", "mu"], "above", 3, n=31)
    density = norm(0, 5**0.5).pdf(1)
    assert (J["above", "bar"][0, 0], J["above", "mu"][1, 0]) == pytest.approx(
        (-density, density), 0.03
    )


def test_those_who_leave_at_a_bar_are_replaced_by_entrants():
    """With no persistence and entrants like the rest, z is normal whoever leaves."""
    model = drifting(
        {"leaves": lambda z, bar: 1.0 * (z < bar)},
        transitions={"z": lambda e, mu: mu + e},
        survival=lambda leaves: 1 - leaves,
        entrants={"z": even_normal(0.2)},
        reward=0.0,
        params={"transfer": 0.0, "mu": 0.0, "sd": 0.2, "bar": -0.11667},
    )
    J = cl.jacobians(cl.solve(model, check=None), ["bar", "mu"], ["leaves", "z"], 3)
    density, staying = norm(0, 0.2).pdf(-0.11667), norm.sf(-0.58333)
    assert J["leaves", "bar"][:2, 0] == pytest.approx([density, 0], abs=0.02 * density)
    assert J["leaves", "mu"][1, 0] == pytest.approx(-staying * density, rel=0.03)


def test_a_choice_that_opens_at_a_level_moves_with_that_level():
    model = drifting(
        controls={"buys": cl.Choice([0, 1])},
        constraints={"means": lambda buys, z, price: np.where(buys, z - price, 1.0)},
        reward="buys",
        params={"transfer": 0.0, "mu": 0.0, "sd": 0.2, "price": 0.3},
    )
    J = cl.jacobians(cl.solve(model, check=None), "price", "buys", 2)
    assert J["buys", "price"][0, 0] == pytest.approx(-norm(0, 1 / 3).pdf(0.3), rel=0.01)


def test_a_control_leaps_between_peaks_where_they_are_level():
    """The better of u = 1 and u = -1 has the sign of ``z + slant``."""
    model = drifting(
        controls={"u": cl.Interval(-2, 2)},
        reward=lambda z, u, slant: (z + slant) * u - 100 * (u**2 - 1) ** 2,
        params={"transfer": 0.0, "mu": 0.0, "sd": 0.2, "slant": 0.1},
    )
    J = cl.jacobians(cl.solve(model), "slant", "u", 2, n=500)
    assert J["u", "slant"][0, 0] == pytest.approx(2 * norm(0, 1 / 3).pdf(0.1), rel=0.01)


def menu_cost(by_choice, shock):
    controls, definitions = {"p": cl.Interval(-0.4, 0.4)}, {"adjust": lambda p, x: 1.0 * (p != x)}
    if by_choice:
        controls = {"adjust": cl.Choice([0, 1]), "reset": cl.Interval(-0.3, 0.3)}
        definitions = {"p": lambda x, adjust, reset: np.where(adjust, reset, x)}
    return cl.Model(
        states={"x": cl.Spline(-0.4, 0.4, 120)},
        controls=controls,
        definitions=definitions,
        shocks={"e": shock},
        reward=lambda p, m, adjust, cost: -((p - m) ** 2) - cost * adjust,
        transitions={"x": lambda p, e: p - 0.002 + e},
        discount=1 / 1.02,
        params={"m": 0.0, "cost": 0.02},
    )


@pytest.mark.parametrize(
    ("by_choice", "shock"),
    [(True, even_normal(0.04)), (False, even_normal(0.04)), (True, cl.normal(15, sd=0.04))],
)
def test_a_menu_cost_responds_as_under_the_normal_density(by_choice, shock):
    rest, x = {"m": 0.0, "cost": 0.02, "r": 0.02}, np.linspace(-0.4, 0.4, 601)
    outputs = {"p": lambda x, p, adjust: p, "adjust": lambda x, p, adjust: adjust}
    follow = adjusters(
        rest, x, -0.002, 0.04, lambda p, at: -((p - at["m"]) ** 2), np.zeros_like, outputs
    )
    J = cl.jacobians(cl.solve(menu_cost(by_choice, shock)), ["m", "cost"], [*outputs], 12, n=1000)
    for output, name in [("p", "m"), ("adjust", "cost")]:
        path = 0.8 ** np.arange(12)
        above, below = (follow({name: rest[name] + step * path})[output] for step in (1e-5, -1e-5))
        right = (above - below) / 2e-5
        assert J[output, name] @ path == pytest.approx(right, abs=0.025 * np.abs(right).max())


def test_few_points_with_no_law_have_no_density():
    rule = cl.normal(9, sd=0.04)
    solution = cl.solve(menu_cost(True, cl.Shock(rule.values, rule.probs)))
    with pytest.warns(cl.CollocWarning, match="too uneven"):
        cl.jacobians(solution, "m", "p", 4, n=1000, check=None)


def test_a_test_that_whole_discrete_states_pass_is_reported():
    model = cl.Model(
        states={"y": cl.rouwenhorst(5, rho=0.9, stationary_sd=0.3)},
        definitions={"poor": lambda y, transfer: y + transfer < -0.1},
        reward="y",
        discount=0.5,
        params={"transfer": 0.0},
    )
    with pytest.warns(cl.CollocWarning, match="'poor' changes in steps"):
        cl.jacobians(cl.solve(model), "transfer", "poor", 3)


def test_a_kink_at_rest_is_named_unless_the_check_is_off():
    solution = cl.solve(drifting({"paid": lambda transfer, z: np.maximum(transfer, 0) + z}))
    with pytest.warns(cl.CollocWarning, match="'paid' has a kink.*'transfer'.*without `linear`"):
        cl.jacobians(solution, ["mu", "transfer"], "paid", 3, n=100)
    assert cl.jacobians(solution, "transfer", "paid", 3, n=100, check=None)


def test_the_check_notices_a_statistic_that_reads_the_mass_itself():
    upper_half = cl.Statistic(lambda d: d.mass[d.grid["z"] > 0.2].sum())
    steady = cl.equilibrium(cl.Economy(drifting(), aggregates={"high": upper_half}))
    with pytest.warns(cl.CollocWarning, match="'high'.*'sd'.*without `linear`"):
        cl.transition(steady, {"sd": [0.21, 0.2]}, periods=30, linear=True)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_a_parameter_that_rests_at_zero_has_its_effect_in_any_units(unit):
    model = drifting({"income": lambda z, transfer: unit * np.exp(z) + transfer})
    J = cl.jacobians(cl.solve(model), "transfer", "income", 2, n=50)
    np.testing.assert_allclose(J["income", "transfer"], np.eye(2), atol=1e-9)


def test_a_chance_that_rests_at_zero_is_differenced():
    model = cl.Model(
        states={"jobless": lambda risk: cl.MarkovChain([0, 1], [[1 - risk, risk], [0.5, 0.5]])},
        reward="jobless",
        discount=0.5,
        params={"risk": 0.0},
    )
    J = cl.jacobians(cl.solve(model), "risk", "jobless", 4)
    assert J["jobless", "risk"][:, 0] == pytest.approx([0, 1, 0.5, 0.25], abs=1e-5)


def test_a_path_that_moves_an_asset_test_is_reported():
    model = cl.Model(
        states={
            "a": cl.Spline(0, 12, 40),
            "y": cl.MarkovChain([0.5, 1.5], [[0.8, 0.2], [0.2, 0.8]]),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, y, limit: a + y + np.where(a < limit, 0.1, 0.0),
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount=0.9,
        params={"limit": 1.0},
    )
    with pytest.warns(cl.CollocWarning, match="jumps at a level of 'a' that moves"):
        cl.transition(cl.solve(model, check=None), {"limit": [1.2, 1.2, 1.0]}, n=200)


def test_one_doubtful_response_does_not_excuse_the_others_from_the_check():
    more = {"poor": lambda y, transfer: y + transfer < -0.1, "paid": lambda transfer: abs(transfer)}
    chain = cl.rouwenhorst(5, rho=0.9, stationary_sd=0.3)
    model = cl.Model(
        states={"y": chain}, definitions=more, reward="y", discount=0.5, params={"transfer": 0.0}
    )
    with pytest.warns(cl.CollocWarning) as said:
        cl.jacobians(cl.solve(model), "transfer", ["poor", "paid"], 3)
    assert [str(own.message).split()[0] for own in said] == ["'poor'", "'paid'"]
