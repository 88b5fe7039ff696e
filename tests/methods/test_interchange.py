"""A solution by any method can start any other method, and can be pickled."""

import functools
import pickle

import numpy as np
import pytest

import colloc as cl
from colloc import gallery

METHODS = [
    cl.Collocation(),
    cl.ValueIteration(howard=20),
    cl.GridSearch(howard=20),
    cl.TimeIteration(),
    cl.EndogenousGrid(),
    cl.EndogenousGrid(form="value"),
]
MODEL = gallery.stochastic_growth(n_productivity=3)
STATE = {"k": np.array([0.08, 0.19, 0.33]), "z": MODEL.states["z"].values}


@functools.cache
def solved(method):
    return cl.solve(MODEL, method)


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("source", METHODS, ids=repr)
def test_a_start_from_any_method_at_other_parameters_reaches_the_closed_form(source, method):
    model = MODEL.with_params(beta=0.95)
    savings = cl.solve(model, method, initial=solved(source)).policy("savings", **STATE)
    error = np.diff(model.states["k"].nodes).max() if isinstance(method, cl.GridSearch) else 1e-7
    assert savings == pytest.approx(0.36 * 0.95 * STATE["z"] * STATE["k"] ** 0.36, abs=error)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_start_from_its_own_solution_leaves_a_method_nothing_to_do(method):
    assert cl.solve(MODEL, method, initial=solved(method)).iterations == 1


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_pickled_solution_gives_the_same_answers(method, horizon):
    if horizon is None:
        solution, state = solved(method), STATE
    else:
        model = MODEL.replace(horizon=horizon, terminal=lambda k: 0.55 * np.log(k))
        solution, state = cl.solve(model, method), STATE | {"t": 1}
    twin = pickle.loads(pickle.dumps(solution))
    assert twin.method == method
    assert twin.policy("c", **state) == pytest.approx(solution.policy("c", **state), rel=1e-10)
    assert twin.value(**state) == pytest.approx(solution.value(**state), rel=1e-10)
