"""Models with finitely many states and choices, against QuantEcon's DiscreteDP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quantecon.markov import DiscreteDP, backward_induction

import colloc as cl

SIZES = st.tuples(st.integers(1, 6), st.integers(1, 3), st.integers(1, 4))
SEEDS = st.integers(0, 2**32 - 1)


def random_problem(seed, sizes, beta):
    """Return one problem in both forms: state x, chain z, and choices that may be infeasible."""
    (nx, nz, na), rng = sizes, np.random.default_rng(seed)
    pay = rng.normal(size=(nx, nz, na))
    pay[rng.random(pay.shape) < 0.3] = -np.inf
    pay[:, :, rng.integers(na)] = rng.normal(size=(nx, nz))
    moves = rng.dirichlet(np.ones(nx), size=pay.shape)
    moves[moves < 0.5 / nx] = 0
    moves /= moves.sum(axis=-1, keepdims=True)
    chain = rng.dirichlet(np.ones(nz), size=nz)
    model = cl.Model(
        states={"x": cl.Discrete(range(nx)), "z": cl.MarkovChain(range(nz), chain)},
        controls={"a": cl.Choice(range(na))},
        shocks={"landing": cl.Shock(range(nx), lambda x, z, a: moves[x, z, a])},
        reward=lambda x, z, a: pay[x, z, a],
        transitions={"x": "landing"},
        discount=beta,
    )
    joint = np.einsum("xzay,zw->xzayw", moves, chain).reshape(nx * nz, na, nx * nz)
    states = {"x": np.arange(nx).repeat(nz), "z": np.tile(np.arange(nz), nx)}
    return model, DiscreteDP(pay.reshape(-1, na), joint, beta), states


@given(SEEDS, SIZES, st.sampled_from([0.0, 0.5, 0.95, 0.99]))
def test_an_infinite_horizon_equals_policy_iteration(seed, sizes, beta):
    model, theirs, states = random_problem(seed, sizes, beta)
    solution, expected = cl.solve(model), theirs.solve("policy_iteration")
    assert solution.value(**states) == pytest.approx(expected.v, abs=1e-10)
    assert (solution.policy("a", **states) == expected.sigma).all()


@given(SEEDS, SIZES, st.sampled_from([0.0, 0.5, 0.99]), st.integers(1, 5))
def test_a_finite_horizon_equals_backward_induction(seed, sizes, beta, horizon):
    model, theirs, states = random_problem(seed, sizes, beta)
    last = np.random.default_rng(seed + 1).normal(size=sizes[:2])
    solution = cl.solve(model.replace(horizon=horizon, terminal=lambda x, z: last[x, z]))
    values, choices = backward_induction(theirs, horizon, last.ravel())
    t = np.arange(horizon)[:, None]
    assert solution.value(t=t, **states) == pytest.approx(values[:-1], abs=1e-10)
    assert (solution.policy("a", t=t, **states) == choices).all()


@pytest.mark.parametrize("scale", [1e-1, 1e-4, 1e-12, 1e-300])
def test_a_vanishing_taste_scale_gives_the_hard_max(scale):
    model, theirs, states = random_problem(0, (5, 2, 3), 0.9)
    solution = cl.solve(model.replace(controls={"a": cl.Choice(range(3), taste_scale=scale)}))
    expected = theirs.solve("policy_iteration")
    gain = solution.value(**states) - expected.v
    assert gain.min() > -1e-10
    assert gain.max() < scale * np.log(3) / (1 - 0.9) + 1e-10
    chances = solution.probabilities("a", **states)
    assert not chances[np.isinf(theirs.R)].any()
    if scale < 1e-3:
        assert chances == pytest.approx(np.eye(3)[expected.sigma], abs=1e-10)


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_the_value_follows_a_kink_that_lies_between_the_nodes():
    put = cl.Model(
        states={"p": cl.Spline(0, 2, 12)},
        controls={"exercise": cl.Choice([0, 1])},
        reward=lambda p, exercise: exercise * (1.03 - p),
        transitions={"p": "p"},
        discount=lambda exercise: 0.9 * (1 - exercise),
        horizon=1,
    )
    p = np.linspace(0.9, 1.2, 31)
    assert cl.solve(put).value(p=p, t=0) == pytest.approx(np.maximum(1.03 - p, 0), abs=1e-12)
