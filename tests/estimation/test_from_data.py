"""One function gives the moments of a panel and of a simulation that starts from its first rows."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import colloc as cl

SHOCK = cl.Shock([0.8, 1.2], [0.5, 0.5])
# Wealth grows by a factor, and nothing is chosen.
GROWTH = cl.Model(
    states={"w": cl.Spline(0, 200, 10), "well": cl.MarkovChain([0, 1], [[0.7, 0.3], [0.2, 0.8]])},
    shocks={"luck": SHOCK},
    reward="w",
    transitions={"w": lambda w, luck, gross: gross * w * luck},
    discount=0.5,
    horizon=6,
    params={"gross": 1.0},
)


def panel(count=400, seed=0):
    """Two cohorts, of which the later is seen for two years and the earlier for three."""
    rng, rows = np.random.default_rng(seed), []
    for who in range(count):
        w, first = rng.lognormal(sigma=1.0), 3 * (who % 2)
        for t in range(first, first + 3 - who % 2):
            rows.append(
                {
                    "id": f"p{who}",
                    "t": t,
                    "w": w,
                    "well": rng.integers(2),
                    "age": 70 + t,
                    "late": first > 0,
                    "wave": t - first,
                }
            )
            w *= 1.1 * rng.choice(SHOCK.values)
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


DATA = panel()


def second_wave(frame):
    return [np.mean(np.asarray(frame["w"])[np.asarray(frame["wave"]) == 1])]


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x,
        lambda x: x.set_index("id"),
        lambda x: pl.DataFrame(x.to_dict("list")),
        lambda x: {n: x[n].to_numpy() for n in x},
    ],
)
def test_the_estimate_is_a_ratio_of_means_and_its_error_leaves_out_the_first_states(form):
    f = cl.Moments.from_data(
        GROWTH, second_wave, form(DATA), ["gross"], panel="id", copies=20, draws=100
    )
    fit, first = cl.estimate(f), DATA.w[DATA.wave == 0]
    error = 1.1 * 0.2 * np.sqrt((first**2).sum() * 1.05) / first.sum()
    assert fit.params["gross"] == pytest.approx(second_wave(DATA)[0] / first.mean(), abs=error)
    assert fit.standard_errors["gross"] == pytest.approx(error, rel=0.25)
    assert pickle.loads(pickle.dumps(f))([1.05]) == f([1.05])


def frames(model, **options):
    seen = []

    def statistic(frame):
        seen.append(frame)
        return frame.groupby("late")["w"].mean()

    cl.Moments.from_data(
        model, statistic, DATA, ["gross"], panel="id", copies=2, draws=2, **options
    )
    return seen[1]


def test_a_simulated_frame_has_the_datas_own_rows_and_columns():
    frame = frames(GROWTH, given=["well"])
    assert list(frame) == list(DATA)
    assert frame.id.nunique() == 800
    for names in (["t", "age", "late", "wave", "well"], ["wave"]):
        assert frame.groupby(names).size().to_dict() == (2 * DATA.groupby(names).size()).to_dict()
    assert sorted(frame.w[frame.wave == 0]) == sorted([*DATA.w[DATA.wave == 0]] * 2)


def test_agents_die_as_the_model_says_unless_their_lives_are_given():
    mortal = GROWTH.replace(survival=0.5)
    frame = frames(mortal)
    assert frame.groupby("wave").size().to_numpy() == pytest.approx([800, 400, 200], rel=0.15)
    assert (frame.age == frame.t + 70).all()
    assert frames(mortal, given="alive").groupby("wave").size().tolist() == [800, 800, 400]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DATA.rename(columns={"w": "wealth"}), {}, "no column for the state 'w'"),
        (DATA, {"panel": "ID"}, "no column 'ID'"),
        (DATA, {"given": ["health"]}, "no column 'health'"),
        (pd.concat([DATA, DATA[:1]]), {}, "another row of that individual"),
    ],
)
def test_data_that_cannot_be_followed_are_refused(data, options, words):
    with pytest.raises(cl.ModelError, match=words):
        cl.Moments.from_data(GROWTH, second_wave, data, ["gross"], **{"panel": "id"} | options)
