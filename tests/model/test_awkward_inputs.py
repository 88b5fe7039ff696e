"""Awkward shocks, domains, queries and units give the answers of the clean forms."""

import numpy as np
import pytest

import colloc as cl
from tests.model.test_awkward_models import A, P, Y, eats, saver


@pytest.fixture(scope="module")
def clean():
    return eats(saver())


def frozen(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


AWKWARD = {
    "read-only": {"states": {"a": cl.Spline(0, 10, 15), "y": cl.MarkovChain(frozen(Y), frozen(P))}},
    "select": {"reward": lambda c: np.select([c > 1, c <= 1], [np.log(c), np.log(c)])},
    "piecewise": {"reward": lambda c: np.piecewise(c, [c > 1], [np.log, np.log])},
    "sign": {"reward": lambda c: np.sign(c) * np.log(c)},
    "out": {"reward": lambda c: np.log(c, out=np.empty_like(c))},
    "a loose bound": {"controls": {"s": cl.Interval(0, lambda cash: 1e3 * cash)}},
    "a wide domain": {"states": {"a": cl.Spline(0, 1e3, 300, power=3), "y": cl.MarkovChain(Y, P)}},
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_an_awkward_form_changes_no_policy(clean, kind):
    assert eats(saver(**AWKWARD[kind])) == pytest.approx(
        clean, rel=0.01 if "domain" in kind else 1e-6
    )


def test_a_shock_value_of_probability_zero_counts_for_nothing():
    never = {"shocks": {"e": cl.Shock([0, -50], [1, 0])}, "transitions": {"a": lambda s, e: s + e}}
    found, right = (cl.solve(own, check=None).value(a=A, y=Y) for own in (saver(**never), saver()))
    assert found == pytest.approx(right)


def test_controls_may_be_listed_in_any_order():
    def worker(*order):
        controls = {"s": cl.Interval(0, 10), "h": cl.Interval(0, 1)}
        return saver(
            controls={name: controls[name] for name in order},
            definitions={"c": lambda a, y, h, s: a + y * h - s},
            reward=lambda c, h: np.log(c) - h**2,
        )

    assert eats(worker("s", "h")) == pytest.approx(eats(worker("h", "s")), rel=1e-5)


def test_a_query_may_be_on_an_end_or_empty_or_off_a_chain_by_rounding(clean):
    solution = cl.solve(saver())
    assert solution.policy("c", a=A[[0, -1]], y=Y + 1e-9) == pytest.approx(clean[[0, -1]])
    assert solution.policy("c", a=[], y=1).shape == solution.value(a=[], y=1).shape == (0,)
    with pytest.raises(cl.ModelError, match="1.5"):
        solution.policy("c", a=1, y=1.5)


def test_a_chain_follows_its_parameter_after_the_states_are_replaced():
    model = cl.gallery.income_fluctuation(n=20, n_income=3)
    other = model.replace(states={**model.states, "kind": cl.Types([0], [1])}).with_params(rho=0.5)
    assert other.states["y"].matrix == pytest.approx(model.with_params(rho=0.5).states["y"].matrix)


def test_a_chain_that_is_handed_back_stays_as_it_is_once_its_parameter_has_gone():
    chain = lambda stay: cl.MarkovChain(Y, [[stay, 1 - stay], [0.5, 0.5]])
    states = {"a": cl.Spline(0, 10, 15), "y": chain}
    model = saver(states=states, params={"beta": 0.875, "R": 1.0, "stay": 0.75})
    other = model.replace(states=model.states, params={"beta": 0.875, "R": 1.0})
    assert other.states["y"].matrix == pytest.approx(P)


def test_savers_who_drift_away_have_no_stationary_distribution():
    solution = cl.solve(saver(params={"beta": 0.98, "R": 1.03}), check=None)
    with pytest.warns(cl.CollocWarning, match=r"no stationary distribution.*beta \* R >= 1"):
        cl.stationary(solution, n=200)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("unit", [1e-6, 6e4])
def test_an_economy_in_dollars_or_millionths_has_the_same_path(unit, linear):
    def capital(unit):
        household = saver(
            states={"a": cl.Spline(0, 30 * unit, 30, power=2), "y": cl.MarkovChain([0.4, 2.0], P)},
            definitions={"cash": lambda a, y, R, w: R * a + w * y, "c": lambda cash, s: cash - s},
            params={"beta": 0.9, "R": 1.0, "w": unit},
        )
        economy = cl.Economy(
            household,
            aggregates={"A": "s"},
            definitions={
                "Y": lambda Z, last_K: Z * unit * (last_K / unit) ** 0.3,
                "R": lambda Y, last_K: 0.9 + 0.3 * Y / last_K,
                "w": lambda Y: 0.7 * Y,
            },
            unknowns={"K": (1.7 * unit, 4 * unit)},
            targets={"capital": lambda A, K: A - K},
            params={"Z": 1.0},
        )
        steady = cl.equilibrium(economy, n=300)
        path = cl.transition(steady, {"Z": 1 + 0.01 * 0.7 ** np.arange(80)}, linear=linear)
        return (path["K"] - steady["K"]) / unit

    assert capital(unit) == pytest.approx(capital(1.0), abs=1e-6)
