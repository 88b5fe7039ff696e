"""Survival, entrants, and the statistics of distributions."""

import numpy as np
import pytest

import colloc as cl


def ladder(**changes):
    """Agents climb a rung each period, and leave with a chance of 0.2."""
    declared = {
        "states": {"rung": cl.Discrete(range(5))},
        "reward": "rung",
        "transitions": {"rung": lambda rung: np.minimum(rung + 1, 4)},
        "discount": 0.9,
        "survival": "stay",
        "entrants": {"rung": 0},
        "params": {"stay": 0.8},
    }
    return cl.Model(**declared | changes)


GEOMETRIC = np.r_[0.2 * 0.8 ** np.arange(4), 0.8**4]


def test_survival_multiplies_the_discount_and_entrants_replace_those_who_leave():
    solution = cl.solve(ladder())
    assert solution.value(rung=4) == pytest.approx(4 / (1 - 0.72))
    found = cl.stationary(solution)
    assert found.mass == pytest.approx(GEOMETRIC)
    assert found.exit_rate == pytest.approx(0.2)
    paths = cl.simulate(solution, 30, agents=5000, seed=0)
    assert np.bincount(paths["rung"][-1]) / 5000 == pytest.approx(GEOMETRIC, abs=0.02)
    assert (paths["rung"] == np.minimum(paths.ages, 4)).all()
    slope = cl.sensitivity(solution, "stay").mean("rung", "stay")
    assert slope == pytest.approx(sum(k * 0.8 ** (k - 1) for k in range(1, 5)), rel=1e-5)


def test_a_cohort_thins_out_and_pools_into_overlapping_generations():
    solution = cl.solve(ladder(horizon=4, survival=lambda t: 0.9 - 0.1 * t))
    cohort, alive = cl.stationary(solution), np.array([1, 0.9, 0.72, 0.504])
    assert cohort.alive == pytest.approx(alive)
    assert cohort.exit_rate == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert cohort.mean("rung") == pytest.approx([0, 1, 2, 3])
    shares = alive / 1.1 ** np.arange(4)
    assert cohort.pooled(0.1).mean("rung") == pytest.approx(np.average(range(4), weights=shares))
    paths = cl.simulate(solution, 4, agents=5000, seed=0)
    assert paths.alive.mean(axis=1) == pytest.approx(alive, abs=0.02)
    assert (np.isnan(paths["rung"]) == ~paths.alive).all()
    assert len(paths.to_frame()) == paths.alive.sum()


def test_those_who_survive_are_selected():
    frailty = cl.Types([0.5, 0.9], [0.5, 0.5])
    model = cl.Model(states={"s": frailty}, reward=1.0, discount=0.9, survival="s")
    assert cl.stationary(cl.solve(model)).mass == pytest.approx([1 / 6, 5 / 6])
    paths = cl.simulate(cl.solve(model), 60, agents=4000, seed=0)
    assert np.mean(paths["s"][-1] == 0.5) == pytest.approx(1 / 6, abs=0.02)
    cohort = cl.stationary(cl.solve(model.replace(horizon=2)))
    assert cohort.mean("s") == pytest.approx([0.7, (0.25 + 0.81) / 1.4])


def test_entrants_draw_their_states_and_a_chain_that_is_left_out_starts_as_usual():
    chain = cl.MarkovChain([0, 1], [[0.9, 0.1], [0.3, 0.7]])
    model = cl.Model(
        states={"x": cl.Spline(0, 4, 8), "y": chain},
        reward="x",
        transitions={"x": lambda x: x / 2},
        discount=0.9,
        horizon=3,
        entrants={"x": lambda top: cl.Shock([1, top], [0.25, 0.75])},
        params={"top": 3.0},
    )
    solution = cl.solve(model)
    cohort, paths = cl.stationary(solution), cl.simulate(solution, 3, agents=4000, seed=0)
    assert cohort.mean("x") == pytest.approx([2.5, 1.25, 0.625])
    assert cohort.mean("y") == pytest.approx([0.25] * 3)
    assert np.mean(paths["x"][0] == 3) == pytest.approx(0.75, abs=0.03)
    assert cl.stationary(solution, initial={"x": 2}).mean("x")[0] == pytest.approx(2)


def test_the_gini_coefficient_is_half_the_relative_mean_difference():
    found, x = cl.stationary(cl.solve(ladder())), np.arange(5)
    gaps = GEOMETRIC @ np.abs(x - x[:, None]) @ GEOMETRIC
    assert found.gini("rung") == pytest.approx(gaps / (2 * GEOMETRIC @ x))
    assert found.lorenz("rung", [0.2, 0.28, 1]) == pytest.approx([0, 0.08 / (GEOMETRIC @ x), 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"survival": 1.05}, "survival is 1.05.*from 0 to 1"),
        ({"survival": lambda rung: 0.5 * rung}, "survival is 1.5 at rung=3"),
        ({"entrants": {"rung": 7}}, "entrants start at rung=7, which is none of its values"),
        ({"entrants": {"rang": 0}}, "entrants has 'rang'.*rung"),
        ({"states": {"rung": cl.Spline(1, 4, 5)}}, r"rung=0, which is outside its domain \[1, 4\]"),
    ],
)
def test_mistakes_in_exit_and_entry_are_named(changes, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.solve(ladder(**changes))


def test_a_frame_gives_each_entrant_a_number_of_its_own():
    model = cl.Model(
        states={"age": cl.Discrete(range(4))},
        reward=1.0,
        transitions={"age": lambda age: np.minimum(age + 1, 3)},
        discount=0.9,
        survival=lambda age: 0.7 * (age < 3),
    )
    frame = cl.simulate(cl.solve(model), 12, agents=3, seed=0).to_frame()
    assert frame["age"].tolist() == frame.groupby("agent").cumcount().tolist()
