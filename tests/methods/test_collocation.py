"""Collocation against closed forms, published figures and the lecture's own algebra."""

import numpy as np
import pytest
import scipy.sparse.linalg
from scipy.interpolate import BSpline

import colloc as cl
from colloc import gallery
from colloc.solution.solution import solved

METHODS = [
    cl.Collocation(),
    cl.Collocation(transform=None),
    cl.Collocation(transform=None, warmup=20, search="golden"),
    cl.Collocation(search="brent"),
]


def two_incomes(n):
    """The income-fluctuation problem of Gregory's lecture."""
    return cl.Model(
        states={
            "a": cl.Spline(0, 20, n, power=3),
            "y": cl.MarkovChain([0.5, 1.5], [[0.67, 0.33], [0.33, 0.67]]),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y: 1.03 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", 1),
        transitions={"a": "savings"},
        discount=0.96,
    )


@pytest.mark.parametrize("transform", ["auto", None])
def test_log_growth_on_chebyshev_nodes_saves_alpha_beta_to_eight_digits(transform):
    model = gallery.growth(alpha=0.3, beta=0.95, productivity=2)
    basis = model.states["k"]
    assert isinstance(basis, cl.Chebyshev)
    k = np.linspace(basis.lower, basis.upper, 501)
    savings = cl.solve(model, cl.Collocation(transform=transform)).policy("savings", k=k)
    np.testing.assert_allclose(savings, 0.3 * 0.95 * 2 * k**0.3, rtol=1e-8)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_gregorys_household_consumes_the_reference_amounts(method):
    c = cl.solve(two_incomes(300), method).policy("c", a=[0, 1, 5, 10], y=[[0.5], [1.5]])
    expected = [[0.5, 0.872971, 1.281420, 1.582635], [0.932666, 1.063620, 1.377342, 1.658903]]
    np.testing.assert_allclose(c, expected, atol=2e-5)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_gregorys_firm_chooses_the_reference_capital(method):
    model = gallery.firm_investment()
    z = model.states["z"].values[[0, -1], None]
    capital = cl.solve(model, method).policy("capital", k=[0.5, 1, 3], z=z)
    expected = [[0.395651, 0.810644, 2.590442], [0.953672, 1.387581, 3.191767]]
    np.testing.assert_allclose(capital, expected, atol=2e-5)


def test_compecon_growth_has_the_published_value_and_investment():
    model = cl.Model(
        states={"s": cl.Chebyshev(5, 10, 10)},
        controls={"k": cl.Interval(0, lambda s: 0.99 * s)},
        shocks={"e": cl.lognormal(5, mean_log=-0.005, sd_log=0.1)},
        reward=lambda s, k: (s - k) ** 0.8 / 0.8,
        transitions={"s": lambda k, e: 0.9 * k + e * np.sqrt(k)},
        discount=0.9,
    )
    solution = cl.solve(model)
    assert solution.value(s=5) == pytest.approx(17.793592, abs=2e-6)
    assert solution.policy("k", s=5) == pytest.approx(3.997670, abs=2e-6)


def test_one_newton_step_equals_that_of_the_lectures_block_system():
    model, method = two_incomes(15), cl.Collocation(transform=None, warmup=10)
    before, after = (cl.solve(model, method, max_iter=k, throw=False) for k in (1, 2))
    basis, income = model.states["a"], model.states["y"]
    knots = np.pad(basis.breaks, 3, mode="edge")
    design = lambda x: BSpline.design_matrix(x, knots, 3).toarray()
    stacked = lambda function: function.coefficients.T.ravel()

    savings = before.policy("savings", a=basis.nodes, y=income.values[:, None])
    reward = np.log(1.03 * basis.nodes + income.values[:, None] - savings).ravel()
    phi = np.kron(np.eye(2), design(basis.nodes))
    zero = np.zeros((15, 15))
    phi_next = np.block([[design(savings[0]), zero], [zero, design(savings[1])]])
    expected_phi = np.kron(income.matrix, np.eye(15)) @ phi
    # The iterate itself is private: `expected_value` is already one max step further on.
    c, c_e = stacked(before.value), stacked(solved(before).periods[0].continuation)
    residual = np.r_[phi @ c - reward - 0.96 * phi_next @ c_e, phi @ c_e - expected_phi @ c]
    jacobian = np.block([[phi, -0.96 * phi_next], [-expected_phi, phi]])
    new_c, new_c_e = np.split(np.r_[c, c_e] - np.linalg.solve(jacobian, residual), 2)

    assert np.abs(new_c_e - c_e).max() > 0.1
    np.testing.assert_allclose(stacked(solved(after).periods[0].continuation), new_c_e, atol=1e-7)
    # `value` is fitted after a further max step, which can only improve on the step's policy.
    assert (phi @ stacked(after.value) >= phi @ new_c - 1e-7).all()


@pytest.mark.parametrize(
    "basis",
    [cl.Spline(0.1, 0.4, 20), cl.Chebyshev(0.1, 0.4, 10), cl.Chebyshev(0.1, 0.4, 9, n_nodes=15)],
)
def test_the_classic_scheme_goes_through_superlu_alone(basis, monkeypatch):
    shapes, splu = [], scipy.sparse.linalg.splu
    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda m: shapes.append(m.shape) or splu(m))
    classic = cl.Collocation(warmup=5, search="golden", linear="superlu")
    solution = cl.solve(cl.gallery.growth().replace(states={"k": basis}), classic)
    assert solution.policy("savings", k=0.2) == pytest.approx(0.36 * 0.96 * 0.2**0.36, rel=1e-3)
    # A regression has no square blocks, so the value's coefficients are eliminated.
    size = basis.n * (2 if len(basis.nodes) == basis.n else 1)
    assert shapes.count((size, size)) >= solution.iterations - 1 > 0


def test_newtons_matrix_is_the_basis_less_the_discounted_basis_at_the_next_states():
    model = cl.gallery.growth()
    solution, basis = cl.solve(model, cl.Collocation(transform=None)), model.states["k"]
    later = basis.matrix(solution.policy("savings", k=basis.nodes))
    expected = (basis.matrix(basis.nodes) - 0.96 * later).toarray()
    assert solution.newton_matrix().toarray() == pytest.approx(expected, abs=1e-7)
    with pytest.raises(cl.ModelError, match="no Newton matrix"):
        cl.solve(model.replace(horizon=2)).newton_matrix()
