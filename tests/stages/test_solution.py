"""Questions put to a solution, and the matrices behind it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import colloc as cl
from colloc.linear.jacobian import Jacobian
from colloc.linear.rows import Rows
from colloc.linear.skyline import Skyline
from colloc.solution.solution import solved

P = np.array([[0.8, 0.2], [0.4, 0.6]])
Z = cl.MarkovChain([0.9, 1.1], P)
BASIS = cl.Spline(0.1, 0.4, 30)


def growth(**more):
    return cl.Model(
        states={"k": BASIS, "z": Z} | more,
        controls={"s": cl.Interval(0, "y")},
        definitions={"y": lambda k, z: z * k**0.3},
        reward=lambda y, s: np.log(y - s),
        transitions={"k": "s"} | {name: name for name in more},
        discount=0.9,
    )


@pytest.fixture(scope="module")
def solution():
    return cl.solve(growth())


@pytest.mark.parametrize(
    "k", [0.1, 0.4, [0.1, 0.4], pd.Series([0.2, 0.3]), np.float32([0.1, 0.4]), [], np.ones((0, 3))]
)
def test_answers_have_the_shape_of_the_question(solution, k):
    saved = solution.policy("s", k=k, z=0.9 + 1e-9)
    assert np.shape(saved) == np.shape(solution.value(k=k, z=0.9)) == np.shape(k)
    assert saved == pytest.approx(0.27 * 0.9 * np.asarray(k) ** 0.3, rel=1e-4)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"k": 0.2, "z": 1}, r"z=1 is not one of.*0\.9.*by value"),
        ({"k": 0.2, "z": np.nan}, "z=nan is not one of"),
        ({"k": 0.2, "z": "low"}, "z=low is not one of"),
        ({"k": 0.2, "z": None}, "z=None is not one of"),
        ({"k": 0.2}, "give a value for 'z'"),
        ({"kk": 0.2, "z": 0.9}, "'kk'.*Did you mean 'k'"),
        ({"k": np.nan, "z": 0.9}, "k.*finite"),
        ({"k": [[0.2], [0.2, 0.3]], "z": 0.9}, "k must be a regular array"),
        ({"k": [0.1, 0.2, 0.3], "z": [0.9, 1.1]}, "do not broadcast"),
    ],
)
def test_a_wrong_state_is_named(solution, state, message):
    with pytest.raises(cl.ModelError, match=message):
        solution.policy("s", **state)


def test_markov_values_may_come_from_a_column_of_objects(solution):
    z = pd.Series([0.9, 1.1], dtype=object)
    assert np.array_equal(solution.value(k=0.2, z=z), solution.value(k=0.2, z=Z.values))


def test_a_misspelt_policy_gets_a_suggestion(solution):
    with pytest.raises(cl.ModelError, match=r"'ss'.*Did you mean 's'"):
        solution.policy("ss", k=0.2, z=0.9)


def test_a_question_outside_the_domain_warns(solution):
    with pytest.warns(cl.CollocWarning, match=r"k=0\.5 is outside.*\[0\.1, 0\.4\]"):
        solution.value(k=0.5, z=0.9)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_gives_the_same_answers(solution, clone):
    twin, state = clone(solution), {"k": [0.15, 0.33], "z": 1.1}
    assert np.array_equal(twin.policy("s", **state), solution.policy("s", **state))
    assert np.array_equal(clone(solution.value)(**state), solution.value(**state))
    assert repr(twin) == repr(solution)


def test_a_copy_remembers_what_was_differenced():
    model = growth().replace(transitions={"k": lambda s: np.array(s.tolist())})
    twin = pickle.loads(pickle.dumps(cl.solve(model)))
    assert twin.differenced == ("the transition of 'k'",)


def test_a_solution_prints_how_it_went(solution):
    for part in ["converged", "Collocation()", "k, z on 30 x 2 nodes", "s, y"]:
        assert part in repr(solution)
        assert part in solution._repr_html_()
    assert "value function of k, z" in repr(solution.value)


def test_the_matrices_take_coefficients_to_values_at_the_nodes(solution):
    phi, _, expected_phi, transition = cl.matrices(solution.model)
    flat = np.moveaxis(solution.value.coefficients, 0, -1).ravel()
    values = solution.value(k=BASIS.nodes, z=Z.values[:, None])
    assert phi @ flat == pytest.approx(values.ravel())
    assert expected_phi @ flat == pytest.approx((P @ values).ravel())
    assert transition.toarray() == pytest.approx(P)


def test_phi_is_the_kronecker_product_of_one_factor_for_each_dimension():
    model = growth(h=cl.Chebyshev(0, 1, 3))
    joint = model.replace(states={("k", "h"): cl.Tensor(BASIS, model.states["h"]), "z": Z})
    for phi, factors, *_ in map(cl.matrices, [model, joint]):
        k, h = (factor.toarray() for factor in factors)
        assert phi.toarray() == pytest.approx(np.kron(np.eye(2), np.kron(k, h)))


def banded(jacobian):
    band = Skyline(
        Rows.even(*jacobian.basis.node_rows), jacobian.outer, jacobian.transition, jacobian.b
    )
    return jacobian._banded_lu(band)


@pytest.mark.parametrize("more", [{}, {"h": cl.Spline(0, 1, 5)}])
@pytest.mark.parametrize("way", [banded, Jacobian._krylov, Jacobian._dense_lu, Jacobian._sparse_lu])
def test_each_linear_solver_agrees_with_a_dense_solve(way, more):
    jacobian = cl.solve(growth(**more).replace(reward=cl.CRRA(lambda y, s: y - s, 1)))
    jacobian = solved(jacobian).last_step.jacobian
    shape = jacobian.outer.shape
    units = np.eye(jacobian.outer.size).reshape(-1, *shape)
    matrix = np.array([(jacobian.basis.at_nodes(u) - jacobian.carry(u)).ravel() for u in units]).T
    residual = np.random.default_rng(0).normal(size=shape)
    expected = np.linalg.solve(matrix, residual.ravel())
    assert way(jacobian)(jacobian, residual, 1e-11).ravel() == pytest.approx(expected, abs=1e-7)


def test_a_second_query_sees_states_that_were_changed_in_place(solution):
    k = np.array([0.15, 0.33])
    first = solution.policy("s", k=k, z=1.1)
    kept, first[:] = first.copy(), 0
    assert np.array_equal(solution.policy("s", k=k, z=1.1), kept)
    k[:] = k[::-1].copy()
    assert solution.policy("s", k=k, z=1.1) == pytest.approx(kept[::-1])
