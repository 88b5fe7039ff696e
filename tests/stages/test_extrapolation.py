"""The value beyond the domain, and what it does to the value inside."""

import numpy as np
import pytest

import colloc as cl
from colloc.core import solve_shortest

X = np.linspace(-4, 4, 9)


def drifter(sign, **more):
    return cl.Model(
        states={"x": cl.Spline(-4, 4, 10)},
        shocks={"e": cl.normal(3, sd=0.8)},
        reward=lambda x: sign * (x - 1) ** 2,
        transitions={"x": lambda x, e: 0.9 * x + e},
        discount=0.9,
        **more,
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("horizon", [4, None])
def test_a_quadratic_value_is_exact_whichever_way_it_curves(sign, horizon):
    t = np.arange(horizon or 400)[:, None]
    variance = 0.64 * (1 - 0.81**t) / 0.19
    exact = sign * (0.9**t * ((0.9**t * X - 1) ** 2 + variance)).sum(axis=0)
    solution = cl.solve(drifter(sign, horizon=horizon), check=None)
    assert solution.value(x=X, **({"t": 0} if horizon else {})) == pytest.approx(exact, rel=1e-6)


def test_a_convex_value_does_not_lure_a_choice_out_of_the_domain():
    model = drifter(1, horizon=3, controls={"push": cl.Interval(-50, 50)}).replace(
        reward=lambda x, push: x**2 - 0.5 * push**2, transitions={"x": lambda x, push: x + push}
    )
    # Were the value to go on curving up, pushing to the bound would pay. Its tangent has a limit.
    push = solve_shortest(model, cl.Collocation(), check=None).policy("push", x=1.0, t=1)
    assert push == pytest.approx(0.9 * 8, rel=1e-6)
