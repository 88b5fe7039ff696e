"""Domains that start where the value is -inf, against plain EGM and closed forms."""

import numpy as np
import pytest

import colloc as cl

INCOME = cl.MarkovChain([0, 1], [[0.5, 0.5], [0.05, 0.95]])


def saver(gamma, horizon=None):
    return cl.Model(
        states={"a": cl.Spline(0, 40, 100, power=3), "y": INCOME},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y: 1.02 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", gamma),
        transitions={"a": "savings"},
        discount=0.95,
        horizon=horizon,
    )


def plain_egm(gamma, periods, a):
    grid = 60 * np.linspace(0, 1, 3000) ** 3
    cash = 1.02 * grid + INCOME.values[:, None]
    c = cash
    with np.errstate(divide="ignore"):
        for _ in range(periods - 1):
            chosen = (0.95 * 1.02 * INCOME.matrix @ c**-gamma) ** (-1 / gamma)
            c = np.array(
                [np.interp(m, row + grid, row) for m, row in zip(cash, chosen, strict=True)]
            )
    return np.array([np.interp(a, grid, row) for row in c]).T


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("gamma", [1.0, 2.0, 5.0])
def test_a_state_with_no_income_at_zero_wealth_does_not_spoil_its_neighbours(gamma, horizon):
    a, period = np.linspace(0.05, 10, 100), {"t": 0} if horizon else {}
    c = cl.solve(saver(gamma, horizon)).policy("c", a=a[:, None], y=[0, 1], **period)
    assert c == pytest.approx(plain_egm(gamma, horizon or 500, a), rel=1e-3)


def test_log_growth_on_a_domain_from_zero_saves_alpha_beta():
    model = cl.gallery.growth().replace(states={"k": cl.Spline(0, 0.6, 100, power=3)})
    k = np.linspace(0.01, 0.6, 50)
    assert cl.solve(model).policy("savings", k=k) == pytest.approx(0.36 * 0.96 * k**0.36, rel=2e-5)


def test_a_solution_at_a_plunge_is_saved_whole_and_has_derivatives(tmp_path):
    model = saver(1.0).replace(discount="beta", params={"beta": 0.95})
    solution, state = cl.solve(model), {"a": [0.01, 1, 5], "y": 1}
    cl.save(solution, tmp_path / "file.npz")
    assert (cl.load(tmp_path / "file.npz", model).value(**state) == solution.value(**state)).all()
    ends = [cl.solve(model.with_params(beta=0.95 + h), tol=1e-11) for h in (1e-5, -1e-5)]
    slope = (ends[0].policy("c", **state) - ends[1].policy("c", **state)) / 2e-5
    assert cl.sensitivity(solution, "beta").policy("c", "beta", **state) == pytest.approx(
        slope, rel=1e-4
    )
