"""Grid search, against a published figure and QuantEcon's solver of finite problems."""

import functools
import itertools

import numpy as np
import pytest
from quantecon.markov import DiscreteDP

import colloc as cl
from tests.slow import slow_unless

CHAIN = cl.MarkovChain([0.9, 1.1], [[0.8, 0.2], [0.3, 0.7]])
GRIDS = {
    "even": cl.Linear(0.05, 0.5, 40),
    "curved": cl.Linear(0.02, 1.2, 31, power=2),  # Some nodes are out of the poor's reach.
    "random": cl.Linear.random(0.05, 0.5, 40, seed=1),
}


def growth(grid, chain=CHAIN, alpha=1 / 3, beta=0.9):
    return cl.Model(
        states={"k": grid, "z": chain},
        controls={"savings": cl.Interval(0, "output")},
        definitions={"output": lambda k, z: z * k**alpha},
        reward=lambda output, savings: (1 - beta) * np.log(output - savings),
        transitions={"k": "savings"},
        discount=beta,
    )


@functools.cache
def by_quantecon(name):
    k = GRIDS[name].nodes
    c = (k[:, None] ** (1 / 3) * CHAIN.values).reshape(-1, 1) - k
    rewards = 0.1 * np.log(c, out=np.full(c.shape, -np.inf), where=c > 0)
    rows = np.tile([[0.8, 0.2], [0.3, 0.7]], (len(k), 1))
    moves = np.einsum("ab,sz->sabz", np.eye(len(k)), rows).reshape(len(c), len(k), -1)
    result = DiscreteDP(rewards, moves, 0.9).solve("policy_iteration")
    return k[result.sigma].reshape(-1, 2), result.v.reshape(-1, 2)


ACCELERATIONS = [*itertools.product(GRIDS, [False, True], [False, True], [0, 20], [False, True])]


@pytest.mark.parametrize(
    ("name", "monotone", "concave", "howard", "bounds"),
    slow_unless(
        [case for case in ACCELERATIONS if case[0] == "curved" or case[3:] == (20, True)],
        ACCELERATIONS,
    ),
)
def test_every_combination_of_accelerations_equals_quantecon(
    name, monotone, concave, howard, bounds
):
    method = cl.GridSearch(monotone=monotone, concave=concave, howard=howard, bounds=bounds)
    solution, (savings, value) = cl.solve(growth(GRIDS[name]), method), by_quantecon(name)
    state = {"k": GRIDS[name].nodes[:, None], "z": CHAIN.values}
    assert solution.policy("savings", **state) == pytest.approx(savings, rel=1e-12)
    assert solution.value(**state) == pytest.approx(value, rel=1e-7)


def test_the_figure_of_aruoba_and_fernandez_villaverde_is_met_to_one_step():
    matrix = np.array(
        [
            [0.9727, 0.0273, 0, 0, 0],
            [0.0041, 0.9806, 0.0153, 0, 0],
            [0, 0.0082, 0.9837, 0.0082, 0],
            [0, 0, 0.0153, 0.9806, 0.0041],
            [0, 0, 0, 0.0273, 0.9727],
        ]
    )
    # The published middle row sums to 1.0001, and rescaling it moves the policy by one step.
    matrix /= matrix.sum(axis=1, keepdims=True)
    chain = cl.MarkovChain([0.9792, 0.9896, 1, 1.0106, 1.0212], matrix)
    k = (0.95 / 3) ** 1.5 / 2 + 1e-5 * np.arange(17_820)
    method = cl.GridSearch(monotone=True, concave=True, howard=50, bounds=True)
    solution = cl.solve(growth(cl.Linear.from_breaks(k), chain, beta=0.95), method)
    # The figure has six decimals, so its rounding adds to the step.
    assert solution.policy("savings", k=k[999], z=1) == pytest.approx(0.146549, abs=1.05e-5)


def placing(reward):
    return cl.Model(
        states={"x": cl.Linear(0, 1, 41)},
        controls={"to": cl.Interval(0, 1)},
        reward=reward,
        transitions={"x": "to"},
        discount=0.5,
    )


def test_a_falling_policy_is_found_but_refused_if_declared_monotone():
    model, x = placing(lambda x, to: -((to + x - 1) ** 2)), np.linspace(0, 1, 41)
    assert cl.solve(model, cl.GridSearch()).policy("to", x=x) == pytest.approx(1 - x)
    with pytest.raises(cl.ModelError, match="monotone=True.*does not hold"):
        cl.solve(model, cl.GridSearch(monotone=True))


def test_the_highest_of_many_peaks_is_found_but_refused_if_declared_concave():
    model = placing(lambda x, to: x / 100 + np.cos(20 * np.pi * to) - (to - 0.8) ** 2)
    assert cl.solve(model, cl.GridSearch()).policy("to", x=[0, 1]) == pytest.approx(0.8)
    with pytest.raises(cl.ModelError, match="concave=True.*does not hold"):
        cl.solve(model, cl.GridSearch(concave=True))


def test_a_random_grid_keeps_its_ends_and_depends_on_its_seed():
    first, again, other = (cl.Linear.random(1, 3, 50, seed=seed).nodes for seed in (0, 0, 1))
    assert (len(first), first[0], first[-1]) == (50, 1, 3)
    assert np.array_equal(first, again)
    assert not np.isin(first[1:-1], other).any()
