"""Periods, their stages and their tables are values: nothing that uses one changes it."""

import dataclasses

import numpy as np
import pytest

import colloc as cl
from colloc.basis.base import Basis
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.methods.fixed_point import to_fixed_point
from colloc.methods.run import Stopping
from colloc.model.model import described
from colloc.solution.solution import solved
from colloc.stages.step import take_step
from colloc.tables.extrapolation import Extrapolation
from colloc.tables.transform import Transform

METHODS = [
    cl.Collocation(),
    cl.Collocation.classic(),
    cl.ValueIteration(howard=20),
    cl.GridSearch(howard=20),
    cl.TimeIteration(),
    cl.EndogenousGrid(),
    cl.EndogenousGrid(form="value"),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=repr)
INCOME = cl.MarkovChain([0.8, 1.2], [[0.9, 0.1], [0.2, 0.8]])


def saver(method, horizon=None):
    on_nodes = isinstance(method, cl.GridSearch)
    return cl.Model(
        states={
            "a": cl.Linear(0, 8, 400) if on_nodes else cl.Spline(0, 8, 40, power=2),
            "y": INCOME,
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y: 1.02 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount=0.94,
        horizon=horizon,
    )


def contents(thing):
    """Copy all that defines `thing`: the bytes of its arrays, and the identity of other parts."""
    if isinstance(thing, np.ndarray):
        return thing.shape, thing.tobytes()
    if isinstance(thing, Basis):
        return id(thing), contents([*thing.coordinates, *thing.node_rows])
    if isinstance(thing, list | tuple | TransitionMatrix):
        return [contents(part) for part in thing]
    if dataclasses.is_dataclass(thing):
        return {f.name: contents(getattr(thing, f.name)) for f in dataclasses.fields(thing)}
    if isinstance(thing, Transform | Extrapolation):
        return {name: contents(part) for name, part in vars(thing).items()}
    return thing if isinstance(thing, int | float | str | None) else id(thing)


def parts_of(solution):
    for period in solved(solution).periods:
        chain = period.operator
        yield from (period, chain, chain.nodes, chain.maximise, chain.maximise.search, chain.expect)
        yield from filter(None, (period.continuation, period.value))


@every_method
@pytest.mark.parametrize("horizon", [None, 3])
def test_no_field_of_a_period_a_stage_or_a_table_can_be_set(method, horizon):
    parts = list(parts_of(cl.solve(saver(method, horizon), method)))
    assert {"Period", "Nodes", "Expect", "Table"} <= {type(part).__name__ for part in parts}
    for part in parts:
        for field in dataclasses.fields(part):
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(part, field.name, None)


@every_method
def test_iterating_changes_neither_the_chain_nor_the_guess(method):
    period = method._operator(described(saver(method)))
    with np.errstate(all="ignore"):
        start = method._start(period)
        given = [period, period.expect, start.period, start.guess, start.hint]
        before, first = contents(given), take_step(start, 0.0).target
        run = to_fixed_point(method, period, start, Stopping(1e-8, 1000))
        assert run.converged
        assert len(run.history) > 1
        assert contents(given) == before
        # Nor does anything that they have cached on the way alter what they give.
        assert np.array_equal(take_step(start, 0.0).target, first)


@every_method
@pytest.mark.parametrize("horizon", [None, 3])
def test_using_a_solution_changes_none_of_its_parts(method, horizon):
    model = saver(method, horizon)
    solution, when = cl.solve(model, method), {"t": 0} if horizon else {}
    states = {"a": np.linspace(0, 8, 9), "y": 0.8, **when}
    parts = list(parts_of(solution))
    before, first = contents(parts), solution.policy("c", **states)

    solution.policy("c", a=np.linspace(0, 7, 500), y=1.2, **when)
    solution.value(**states)
    solution.expected_value(**states)
    cl.simulate(solution, agents=20, periods=3, initial={"a": 1.0}, seed=0)
    cl.solve(model.replace(discount=0.93), method, initial=solution)

    assert contents(list(parts_of(solution))) == before
    assert np.array_equal(solution.policy("c", **states), first)


def test_a_chain_with_other_settings_is_a_new_one():
    method = cl.TimeIteration()
    period = method._operator(described(saver(method, horizon=3)))
    before = contents(period)
    later, coarse = period.at(2), period.on(period.grid.resized(10))
    rough, on_values = period.searching(precision=0.1), period.on_values()
    assert (later.t, coarse.grid.size, rough.maximise.search.precision) == (2, 10, 0.1)
    assert on_values.maximise.holds_values
    assert contents(period) == before


def test_the_coefficients_that_a_user_gets_cannot_be_written_to():
    solution = cl.solve(saver(None))
    for function in (solution.value, solution.expected_value):
        with pytest.raises(ValueError, match="read-only"):
            function.coefficients[0] = 0
