"""Agents who start from the rows of a frame, at their own ages, and whose histories are given."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import colloc as cl

T = 6
HEALTH = lambda t: cl.MarkovChain([0, 1], [[0.9, 0.1], [0.1 * t, 1 - 0.1 * t]])
MODEL = cl.Model(
    states={"w": cl.Spline(0, 12, 20), "well": HEALTH},
    controls={"c": cl.Interval(0, "w")},
    definitions={"age": lambda t: 60 + t},
    reward=cl.CRRA("c", 1),
    transitions={"w": lambda w, c: w - c},
    discount=1.0,
    horizon=T,
)
SOLUTION = cl.solve(MODEL)
FIRST = pd.DataFrame({"id": list("abc"), "t": [4, 0, 1], "w": [2.0, 6.0, 10.0], "well": [1, 0, 1]})


@pytest.mark.parametrize(
    "form",
    [lambda x: x, lambda x: pl.DataFrame(x.to_dict("list")), lambda x: x.to_records(index=False)],
)
@pytest.mark.parametrize("copies", [1, 2000])
def test_each_agent_eats_its_own_cake_from_its_own_age(form, copies):
    paths = cl.simulate(
        SOLUTION, 3, initial=form(FIRST), agents=3 * copies if copies > 1 else 1, seed=0
    )
    right = [[2, 6, 10], [1, 5, 8], [np.nan, 4, 6]]
    for own in (paths, pickle.loads(pickle.dumps(paths))):
        assert own["w"][:, -3:] == pytest.approx(np.array(right), nan_ok=True, rel=1e-6)
    assert paths["age"][:2, :3].tolist() == [[64, 60, 61], [65, 61, 62]]
    assert paths.ages[:, :3].tolist() == [[4, 0, 1], [5, 1, 2], [6, 2, 3]]
    frame = paths.to_frame()
    assert (len(frame), frame.loc[(5, 0), "c"]) == (8 * copies, pytest.approx(1.0))
    if copies > 1:  # Each moves by the chain of its own age.
        assert paths["well"][1].reshape(-1, 3).mean(axis=0) == pytest.approx(
            [0.6, 0.1, 0.9], abs=0.03
        )


def test_cohorts_that_do_not_overlap_leave_ages_at_which_nobody_is_followed():
    paths = cl.simulate(SOLUTION, 2, initial=FIRST[:2])
    assert paths["c"] == pytest.approx(np.ones((2, 2)))


def test_a_history_is_imposed_and_what_it_leaves_out_is_drawn_from_there():
    history = np.array([[1.0], [0], [np.nan], [1], [1]])
    paths = cl.simulate(SOLUTION, 4, agents=5000, given={"well": history}, seed=0)
    assert paths["well"].mean(axis=1) == pytest.approx([1, 0, 0.1, 1], abs=0.015)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"survival": 0.1},
        {
            "horizon": None,
            "definitions": {},
            "discount": 0.9,
            "states": {"w": cl.Spline(0, 12, 20), "well": HEALTH(1)},
        },
    ],
)
def test_lives_are_imposed(changes):
    alive = np.array([[1, 1, 1], [1, 0, 1], [0, 0, 1]], dtype=bool)
    well = [[1, 0, 1], [0, None, 0], [None, None, 1]]
    first = FIRST.assign(t=[3, 0, 1])
    paths = cl.simulate(
        cl.solve(MODEL.replace(**changes)), 3, initial=first, given={"alive": alive, "well": well}
    )
    assert (paths.alive == alive).all()
    assert paths["well"] == pytest.approx(np.array(well, dtype=float), nan_ok=True)


def test_the_history_of_a_chain_that_differs_by_type_leaves_the_type_alone():
    chain = lambda stay: cl.MarkovChain([0, 1], [[stay, 1 - stay], [0.5, 0.5]])
    model = MODEL.replace(
        states={"w": cl.Spline(0, 12, 20), "well": chain, "stay": cl.Types([0.2, 0.9], [0.3, 0.7])}
    )
    paths = cl.simulate(cl.solve(model), 3, agents=3000, given={"well": [1, 0, np.nan]}, seed=0)
    assert (paths["stay"] == paths["stay"][0]).all()
    assert (paths["stay"] == 0.2).mean() == pytest.approx(0.3, abs=0.03)
    assert paths["well"].mean(axis=1) == pytest.approx([1, 0, 0.3 * 0.8 + 0.7 * 0.1], abs=0.03)


def test_a_cohort_starts_from_a_frame():
    assert cl.stationary(SOLUTION, initial=FIRST.assign(t=2)).mean("c") == pytest.approx(
        np.full(4, 1.5)
    )
    with pytest.raises(cl.ModelError, match="same period"):
        cl.stationary(SOLUTION, initial=FIRST)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"given": {"well": np.ones((2, 3))}}, r"shape \(2, 3\), but the panel has 3 periods"),
        ({"given": {"wel": np.ones((3, 3))}}, "Did you mean 'well'"),
        ({"given": {"w": np.ones((3, 3))}}, "Put it in `initial`"),
        ({"given": {"well": np.full((3, 3), 2)}}, "has 2, which is not among"),
        ({"given": {"well": np.ones((3, 3))}}, "disagree on 'well'"),
        ({"given": {"alive": [1, 0, 1]}}, "after having left"),
        ({"agents": 4}, "multiple of 3"),
        ({"initial": FIRST.drop(columns="w")}, "no column for the state 'w'"),
    ],
)
def test_misuse_names_the_mend(options, words):
    with pytest.raises(cl.ModelError, match=words):
        cl.simulate(SOLUTION, 3, **{"initial": FIRST} | options)


def test_quantiles_stay_on_mass_points_and_run_smoothly_between_others():
    model = cl.Model(
        states={"a": cl.Spline(0, 10, 20), "pension": cl.Types([1.0, 2.0, 4.0], [0.3, 0.4, 0.3])},
        definitions={"c": lambda a, pension: a + pension},
        reward="c",
        transitions={"a": "a"},
        discount=0.9,
        horizon=1,
    )
    shares, solution = np.array([0.0, 0.29, 0.31, 0.5, 0.7, 0.71, 1.0]), cl.solve(model)
    assert cl.stationary(solution, initial={"a": 0}).quantile("c", shares)[0].tolist() == [
        1,
        1,
        2,
        2,
        2,
        4,
        4,
    ]
    even = cl.stationary(solution, initial={"a": np.linspace(0, 10, 5000)}, n=101)
    assert np.diff(even.quantile("a", np.linspace(0.4, 0.41, 9))[0]) == pytest.approx(
        0.0125, rel=0.05
    )
