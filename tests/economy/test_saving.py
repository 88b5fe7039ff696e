"""Steady states and paths come back from files whole, and only for the economy that made them."""

import numpy as np
import pytest

import colloc as cl
from tests.economy.test_economies import market
from tests.economy.test_populations import FADING, by_assets, industry, saver, solow, two_groups

ECONOMIES = {
    "cohorts": (by_assets, "Z"),
    "groups": (two_groups, "Z"),
    "entry": (lambda: industry(params={"M": 3.0}), "M"),
    "equations": (solow, "s"),
    "savers": (
        lambda: cl.gallery.krusell_smith(n=30, n_income=2, beta=0.95).replace(
            unknowns={"K": (0.8, 3)}
        ),
        "Z",
    ),
}


def again(result, model, folder):
    cl.save(result, folder / "result.npz")
    return cl.load(folder / "result.npz", model)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("kind", ECONOMIES)
def test_a_loaded_steady_state_gives_the_same_path_which_loads_too(kind, linear, tmp_path):
    economy, name = ECONOMIES[kind]
    steady = cl.equilibrium(economy())
    loaded = again(steady, economy(), tmp_path)
    assert dict(loaded) == dict(steady)
    changes = {name: steady[name] * (1.01 + 0.01 * FADING)}
    path, right = (
        cl.transition(own, changes, periods=90, linear=linear) for own in (loaded, steady)
    )
    assert path.to_frame().to_numpy() == pytest.approx(right.to_frame().to_numpy(), rel=1e-5)
    back = again(right, economy(), tmp_path)
    assert back.to_frame().equals(right.to_frame())
    assert (dict(back.after), repr(back)) == (dict(right.after), repr(right))
    second, first = (
        cl.transition(steady, {}, start=own.at(2), periods=90) for own in (back, right)
    )
    assert second.to_frame().to_numpy() == pytest.approx(first.to_frame().to_numpy(), rel=1e-6)


def test_a_path_at_given_prices_loads_with_its_model(tmp_path):
    path = cl.transition(cl.solve(saver(0.5)), {"w": 0.45}, periods=4)
    loaded = again(path, saver(0.5), tmp_path)
    assert np.array_equal(loaded["c"], path["c"])
    assert loaded.welfare().cohorts == pytest.approx(path.welfare().cohorts)
    with pytest.raises(cl.ModelError, match="another model"):
        again(path, saver(0.6), tmp_path)


def test_calibrated_parameters_come_from_the_file(tmp_path):
    steady = cl.equilibrium(market(), unknowns={"p": 4.0, "income": (1, 3)})
    assert again(steady, market(), tmp_path).economy.params["income"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: market().with_params(supply=2), "another economy: supply"),
        (lambda: market(aggregates={"D": "z"}), "another economy: D"),
        (lambda: market(definitions={"more": "p"}), "another economy: names"),
        (lambda: market(targets={"goods": lambda last_D, supply: last_D - supply}), "'goods'"),
        (lambda: market(targets={"goods": lambda D, supply: D - 2 * supply}), "'goods'"),
        (lambda: market().household, "Load it with its Economy"),
    ],
)
def test_another_economy_is_refused(other, message, tmp_path):
    with pytest.raises(cl.ModelError, match=message):
        again(cl.equilibrium(market()), other(), tmp_path)
