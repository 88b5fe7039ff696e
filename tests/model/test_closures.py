"""A solve sees what its functions close over at that moment, and its results keep that.

The model is a forest that grows by the factor G. With a risk aversion of two, its owner fells the
share ``1 - sqrt(beta E[1 / G])``.
"""

import copy
import dataclasses
import math
import pickle
import sys
import types

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import colloc as cl

GROWTH = 1.0


def forest(**changes):
    keywords = {
        "states": {"wood": cl.Spline(0, 4, 20)},
        "controls": {"felled": cl.Interval(0, "wood")},
        "definitions": {"left": lambda wood, felled: wood - felled},
        "reward": cl.CRRA("felled", 2),
        "transitions": {"wood": "left"},
        "discount": "beta",
        "params": {"beta": 0.8},
    }
    return cl.Model(**keywords | changes)


def share(solution):
    return solution.policy("felled", wood=2.0) / 2


def exact(growth, beta=0.8):
    return pytest.approx(1 - math.sqrt(beta / growth), rel=1e-3)


@dataclasses.dataclass
class Climate:
    growth: float = 1.0

    def grow(self, left):
        return self.growth * left


def in_a_global(patch):
    change = setter(patch, sys.modules[__name__], "GROWTH")
    return forest(transitions={"wood": lambda left: GROWTH * left}), change


def setter(patch, owner, name):
    return lambda value: patch.setattr(owner, name, value)


def in_a_closure(_):
    growth = 1.0

    def change(value):
        nonlocal growth
        growth = value

    return forest(transitions={"wood": lambda left: growth * left}), change


def in_an_array(_):
    growth = np.ones(2)
    return forest(transitions={"wood": lambda left: growth[1:] * left}), growth.fill


def in_an_object(patch):
    climate = Climate()
    return forest(transitions={"wood": climate.grow}), setter(patch, climate, "growth")


def in_a_shock(patch):
    own = types.SimpleNamespace(growth=1.0)
    model = forest(
        shocks={"G": lambda beta: cl.Shock([own.growth] * 2, [beta, 1 - beta])},
        transitions={"wood": lambda left, G: G * left},
    )
    return model, setter(patch, own, "growth")


def in_survival(_):
    """Dying with the chance ``1 - 1 / G`` is as good a reason to wait less."""
    own = {"growth": 1.0}
    return forest(survival=lambda: 1 / own["growth"]), lambda value: own.update(growth=value)


def in_the_discount(_):
    own = [1.0]
    return forest(discount=lambda beta: beta / own[0]), lambda value: own.insert(0, value)


PLACES = [
    in_a_global,
    in_a_closure,
    in_an_array,
    in_an_object,
    in_a_shock,
    in_survival,
    in_the_discount,
]


@pytest.fixture(params=PLACES)
def changing(request, monkeypatch):
    return request.param(monkeypatch)


def test_each_solve_sees_the_present_value_and_keeps_it(changing):
    model, change = changing
    first = cl.solve(model)
    change(1.1)
    second, third = cl.solve(model), cl.solve(first.model, initial=first)
    change(1.2)
    for solution, growth in ((first, 1.0), (second, 1.1), (third, 1.1)):
        assert share(solution) == exact(growth)
        assert share(pickle.loads(pickle.dumps(solution))) == exact(growth)
        assert share(copy.deepcopy(solution)) == exact(growth)


def test_the_model_of_a_solution_goes_on_with_present_values(changing):
    model, change = changing
    solution = cl.solve(model)
    change(1.1)
    assert share(cl.solve(solution.model.with_params(beta=0.7))) == exact(1.1, 0.7)


def test_panels_and_derivatives_are_those_of_the_model_that_was_solved(changing):
    model, change = changing
    solution = cl.solve(model)
    simulate = lambda: cl.simulate(solution, 4, initial={"wood": 2.0}, seed=1)
    before = simulate()["wood"]
    change(1.1)
    assert np.array_equal(simulate()["wood"], before)
    slope = cl.sensitivity(solution, "beta").policy("felled", "beta", wood=2.0)
    assert slope == pytest.approx(-1 / math.sqrt(0.8), rel=1e-3)


def test_a_file_belongs_to_the_model_as_it_was_solved(changing, tmp_path):
    model, change = changing
    solution = cl.solve(model)
    change(1.1)
    cl.save(solution, tmp_path / "forest")
    with pytest.raises(cl.ModelError, match="another model"):
        cl.load(tmp_path / "forest", model)
    change(1.0)
    loaded = cl.load(tmp_path / "forest", model)
    change(1.1)
    assert share(loaded) == share(solution)


def test_an_objective_keeps_the_values_that_it_was_made_with(changing):
    model, change = changing
    first = lambda paths: [paths["felled"][0, 0] / 2]
    objective = cl.Moments(model, first, [0.0], ["beta"], periods=2, agents=1, initial={"wood": 2})
    change(1.1)
    for own in (objective, pickle.loads(pickle.dumps(objective))):
        assert own.values([0.7])[0] == exact(1.0, 0.7)


def test_models_made_in_a_loop_keep_their_own_definitions():
    results = []
    for price in (1.0, 2.0, 3.0):
        sales = {"left": lambda wood, felled: wood - felled, "sales": lambda felled: price * felled}  # noqa: B023
        solution = cl.solve(forest(definitions=sales))
        results.append((solution, cl.simulate(solution, 2, initial={"wood": 2.0})))
    for k, (solution, paths) in enumerate(results, 1):
        assert solution.policy("sales", wood=2.0) / 2 / k == exact(1.0)
        assert paths["sales"] == pytest.approx(k * paths["felled"])


def test_a_table_by_age_that_is_changed_in_place_leaves_a_solution_alone():
    gifts = np.array([0.3, 0.2, 0.1])
    model = forest(transitions={"wood": lambda left, t: left + gifts[t]}, horizon=3)
    solution = cl.solve(model)
    gifts[1] = 1.0
    paths = cl.simulate(solution, 3, initial={"wood": 2.0})
    assert (paths["wood"][1:] - paths["left"][:-1]).ravel() == pytest.approx([0.3, 0.2])


def test_an_opaque_function_that_has_changed_is_refused_until_it_is_put_back(tmp_path):
    own = {"curve": CubicSpline([0, 2, 4], [0, 2, 4])}
    solution = cl.solve(forest(transitions={"wood": lambda left: own["curve"](left)}))
    assert solution.differenced == ("the transition of 'wood'",)
    old, own["curve"] = own["curve"], CubicSpline([0, 2, 4], [0, 2.2, 4.4])
    for ask in (
        lambda: solution.policy("felled", wood=1.0),
        lambda: cl.simulate(solution, 3, initial={"wood": 2.0}),
        lambda: cl.save(solution, tmp_path / "forest"),
    ):
        with pytest.raises(cl.ModelError, match="the transition of 'wood' no longer gives"):
            ask()
    own["curve"] = old
    assert share(solution) == exact(1.0)


def test_a_shock_that_is_drawn_at_random_can_be_swept():
    draw = np.random.default_rng(0)
    model = forest(
        shocks={"G": lambda beta: cl.Shock(1 + 1e-6 * draw.normal(size=2), [0.5, 0.5])},
        transitions={"wood": lambda left, G: G * left},
    )
    assert cl.sweep(model, [{"beta": 0.7}, {"beta": 0.6}], share) == [exact(1, 0.7), exact(1, 0.6)]
