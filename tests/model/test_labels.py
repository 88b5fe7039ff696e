"""Chains, shocks and states that come with labels are read by them, in any order."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import colloc as cl

MATRIX = np.array([[0.7, 0.2, 0.1], [0.1, 0.5, 0.4], [0.3, 0.0, 0.7]])
WORDS, SHUFFLE = ["low", "middle", "high"], [2, 0, 1]


@pytest.mark.parametrize("labels", [WORDS, [0, 1, 2], [0.5, 1.0, 1.5], None])
def test_a_matrix_has_its_columns_in_the_order_of_its_rows(labels):
    frame = pd.DataFrame(MATRIX, index=labels, columns=labels).iloc[:, SHUFFLE]
    assert cl.MarkovChain([3, 4, 5], frame).matrix == pytest.approx(MATRIX)


@pytest.mark.parametrize("values", [WORDS, [0.5, 1.0, 1.5], pd.Series([3, 4, 5], index=WORDS)])
def test_a_matrix_has_its_rows_in_the_order_of_the_values(values):
    labels = values.index if isinstance(values, pd.Series) else values
    frame = pd.DataFrame(MATRIX, index=labels, columns=[*map(str, labels)])
    assert cl.MarkovChain(values, frame.iloc[SHUFFLE, ::-1]).matrix == pytest.approx(MATRIX)
    without_index = pl.DataFrame(frame.iloc[SHUFFLE, SHUFFLE].to_dict("list"))
    assert cl.MarkovChain(values, without_index).matrix == pytest.approx(MATRIX)


def test_a_frame_without_labels_is_read_by_position():
    assert cl.MarkovChain([2, 0, 1], pd.DataFrame(MATRIX)).matrix == pytest.approx(MATRIX)
    assert cl.Shock([1, 0], pd.Series([0.3, 0.7])).probs == pytest.approx([0.3, 0.7])


def test_a_misspelt_label_out_of_order_is_refused():
    frame = pd.DataFrame(MATRIX, index=WORDS, columns=["high", "midle", "low"])
    with pytest.raises(cl.ModelError, match="lack \\['middle'\\]"):
        cl.MarkovChain([1, 2, 3], frame)


def test_counted_frequencies_go_to_their_own_values():
    shares = pd.Series([2, 2, 2, 0, 0, 1]).value_counts(normalize=True)
    for given in (shares, shares.to_dict()):
        assert cl.Shock([0, 1, 2], given).probs == pytest.approx(np.array([2, 1, 3]) / 6)
        assert cl.Types([0, 1, 2], given).shares == pytest.approx(np.array([2, 1, 3]) / 6)


@pytest.mark.parametrize("kind", [cl.Types, cl.Shock, lambda *given: cl.Types(*given).map(abs)])
def test_values_that_move_together_go_to_the_states_that_their_columns_name(kind):
    values = pd.DataFrame({"z": [10.0, 20.0], "y": [1.0, 2.0]})
    model = cl.Model(
        states={("y", "z"): kind(values, [0.5, 0.5]), "x": cl.Discrete([0])},
        reward=lambda y, z: y - z,
        transitions={"x": "x"},
        discount=0.0,
    )
    assert cl.solve(model).value(y=2, z=20, x=0) == pytest.approx(-18)


def test_a_mean_and_a_covariance_in_different_orders_are_refused():
    covariance = pd.DataFrame(np.diag([1.0, 4.0]), index=["y", "z"], columns=["y", "z"])
    with pytest.raises(cl.ModelError, match="rows of mean are \\['z', 'y'\\]"):
        cl.sobol(8, mean=pd.Series({"z": 1, "y": 0}), covariance=covariance)
    with pytest.raises(cl.ModelError, match="columns of coefficients"):
        cl.var_chain(3, coefficients=covariance[["z", "y"]] / 9, innovation_covariance=np.eye(2))


def test_parameters_and_initial_states_are_read_by_name():
    model, given = cl.gallery.bus_engine(), pd.Series({"theta": 3.0, "replacement_cost": 7.0})
    changed = model.replace(params=pd.Series(dict(model.with_params(**given).params))[::-1])
    assert (changed.params["replacement_cost"], changed.params["theta"]) == (7, 3)
    start = pd.DataFrame({"mileage": [4, 9]})
    paths = cl.simulate(cl.solve(model), 1, agents=2, initial=start)
    assert paths["mileage"].tolist() == [[4, 9]]
