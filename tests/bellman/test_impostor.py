import numpy as np
import pytest

import colloc as cl


def steep_savings(n):
    income = cl.rouwenhorst(11, rho=0.9, stationary_sd=0.2).map(np.exp)
    limit = -0.6 * income.values[0] / 0.03042
    return cl.Model(
        states={"a": cl.Spline(limit, 500, n, power=3), "y": income},
        controls={"savings": cl.Interval(limit, "cash")},
        definitions={
            "cash": lambda a, y: (1 + 0.03042) * a + y,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 10),
        transitions={"a": "savings"},
        discount=0.95,
    )


def test_a_false_fixed_point_is_refused():
    with pytest.raises(cl.ConvergenceError, match="false fixed point") as caught:
        cl.solve(steep_savings(20), cl.Collocation(transform=None))
    impostor, truth = caught.value.solution, cl.solve(steep_savings(100))
    assert impostor.error_bound < 1e-8
    state = {"a": np.linspace(0, 100, 50), "y": 1.0}
    assert np.abs(impostor.policy("c", **state) / truth.policy("c", **state) - 1).max() > 1


def test_a_true_peak_between_nodes_is_accepted():
    model = cl.Model(
        states={"x": cl.Spline(-1, 1.3, 4)},
        controls={"u": cl.Interval(-1, 1.3)},
        reward=lambda x, u: -100 * x**2 - (u - x) ** 2,
        transitions={"x": "u"},
        discount=0.99,
    )
    assert cl.solve(model).policy("u", x=0.0) == pytest.approx(0, abs=1e-9)
