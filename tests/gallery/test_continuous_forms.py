"""Closed forms for continuous controls in models that are too short for the gallery."""

import numpy as np
import pytest
from quantecon import LQ

import colloc as cl


@pytest.mark.parametrize("p", [0.4, 0.6, 0.7])
def test_a_log_gambler_stakes_the_edge(p):
    model = cl.Model(
        states={"w": cl.Spline(0, 100, 10)},
        controls={"stake": cl.Interval(0, "w")},
        shocks={"won": cl.Shock([1, -1], [p, 1 - p])},
        reward=cl.CRRA("w", 1, weight=0),
        transitions={"w": lambda w, stake, won: w + won * stake},
        discount=1,
        horizon=5,
        terminal=cl.CRRA("w", 1),
    )
    solution, w, edge = cl.solve(model), np.array([1.0, 7, 40]), max(2 * p - 1, 0)
    growth = p * np.log(1 + edge) + (1 - p) * np.log(1 - edge)
    for t in range(5):
        assert solution.policy("stake", w=w, t=t) == pytest.approx(edge * w, abs=1e-6)
        assert solution.value(w=w, t=t) == pytest.approx(np.log(w) + (5 - t) * growth, abs=1e-6)


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize(
    "basis",
    [
        cl.Tensor(cl.Spline(-2, 2, 5), cl.Chebyshev(-2, 2, 4)),
        cl.Smolyak([-2, -2], [2, 2], 2),
        cl.CompletePolynomial([-2, -2], [2, 2], 2),
    ],
    ids=lambda basis: type(basis).__name__,
)
def test_a_linear_quadratic_problem_matches_quantecon(basis, horizon):
    model = cl.Model(
        states={("x", "y"): basis},
        controls={"u": cl.Interval(-np.inf, np.inf), "v": cl.Interval(-np.inf, np.inf)},
        shocks={"e": cl.normal(3, sd=0.1)},
        reward=lambda x, y, u, v: -(x**2 + 2 * y**2 + u**2 + u * v + v**2),
        transitions={
            "x": lambda x, y, u, e: 0.7 * x + 0.1 * y + u + e,
            "y": lambda y, u, v: 0.8 * y + 0.3 * u + v,
        },
        discount=0.95,
        horizon=horizon,
    )
    matrices = [[1, 0.5], [0.5, 1]], np.diag([1, 2]), [[0.7, 0.1], [0, 0.8]], [[1, 0], [0.3, 1]]
    lq = LQ(*matrices, C=[[0.1], [0]], beta=0.95, T=horizon, Rf=np.zeros((2, 2)))
    if horizon is None:
        lq.stationary_values()
    for _ in range(horizon or 0):
        lq.update_values()
    solution, points = cl.solve(model), np.random.default_rng(0).uniform(-2, 2, (2, 20))
    state = {"x": points[0], "y": points[1]} | ({"t": 0} if horizon else {})
    loss = (points * (lq.P @ points)).sum(axis=0) + lq.d
    assert solution.value(**state) == pytest.approx(-loss, abs=1e-6)
    for name, exact in zip("uv", -lq.F @ points, strict=True):
        assert solution.policy(name, **state) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("cap", "ratio"), [(5.0, 2.0), (0.5, 0.5)])
def test_a_bound_follows_the_earlier_control_that_it_depends_on(cap, ratio):
    model = cl.Model(
        states={"w": cl.Spline(0, 1, 8)},
        controls={
            "bread": cl.Interval(0, "w"),
            "jam": cl.Interval(0, lambda w, bread: np.minimum(cap * bread, w - bread)),
        },
        reward=cl.CRRA(lambda bread, jam: bread ** (1 / 3) * jam ** (2 / 3), 1),
        transitions={"w": lambda w, bread, jam: w - bread - jam},
        discount=0.9,
    )
    # A tenth is spent. Jam would be twice the bread, unless the cap on that ratio binds.
    solution, w = cl.solve(model), np.array([0.1, 0.5, 1])
    bread = 0.1 * w / (1 + ratio)
    assert solution.policy("bread", w=w) == pytest.approx(bread, rel=1e-6)
    assert solution.policy("jam", w=w) == pytest.approx(ratio * bread, rel=1e-6)
