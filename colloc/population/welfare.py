"""What one solution is worth against another, in consumption or in a state."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.core import Query, Solution, solved
from colloc.errors import ModelError, held_warnings, suggest, warn
from colloc.population.agents import check_solution
from colloc.population.distribution import Distribution, states_of
from colloc.support.arrays import Array, floats

_DEGREE = 12  # Of the polynomial that stands for the value, in the logarithm of the factor.
_FURTHEST = 4.0  # That logarithm is sought no further from zero.


def welfare(
    before: Solution,
    after: Solution,
    /,
    *,
    of: str = "c",
    over: Distribution | None = None,
    **state: Any,
) -> Any:
    """Return the rise in `of` under `before` that is worth as much as `after`.

    Parameters
    ----------
    before, after
        Solutions of models that have the same states. Any reward will do.
    of
        A definition or a control that the reward reads. The result is then the fraction by which
        that must rise for ever, with choices and transitions held. Or a continuous state, and the
        result is the amount to add to it today, after which the agent chooses anew.
    over
        A `Distribution` whose agents' gains are averaged, in place of a `state`. A cohort gives a
        mean for each period.
    state
        As for `Solution.value`. The gain is infinite where no rise or fall will do.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.Model(
    ...     states={"w": cl.Spline(0, 1, 10)},
    ...     controls={"bite": cl.Interval(0, "w")},
    ...     definitions={"c": lambda bite, relish: relish * bite},
    ...     reward=cl.CRRA("c", 2),
    ...     transitions={"w": lambda w, bite: w - bite},
    ...     discount=0.9,
    ...     params={"relish": 1.0},
    ... )
    >>> round(welfare(cl.solve(model), cl.solve(model.with_params(relish=1.1)), w=0.5), 6)
    0.1
    """
    for solution in (before, after):
        check_solution(solution, "welfare")
    model = solved(before).model
    enjoyed = [n for n in [*model.definitions, *model.intervals] if _reads(model, model.flow, n)]
    if of not in [*model.space.continuous, *enjoyed]:
        raise ModelError(
            f"of='{of}' must be a continuous state, or a definition or a control that the reward "
            f"reads. {suggest(of, [*enjoyed, *model.space.continuous])}"
        )
    gains = _in_a_state if of in model.space.continuous else _in_consumption
    if over is None:
        return gains(before, after, of, state)
    if state or not isinstance(over, Distribution):
        raise ModelError(
            "give `over`, a distribution from `stationary`; or else the states by name."
        )
    states, means = states_of(over)
    return means(gains(before, after, of, states))


def _reads(model: Any, key: Any, name: str) -> bool:
    """Return whether a function reads a name, itself or through definitions."""
    waiting, met = [key], set[Any]()
    for own in waiting:  # The list grows as the loop goes.
        new = set(getattr(model.wiring.functions.get(own), "arguments", ())) - met
        met |= new
        waiting += new
    return name in met


def _lived(solution: Solution, state: dict[str, Any]) -> Any:
    """Return the value of the choices that are made, which a naive agent's own is not."""
    own = solved(solution)
    if not own.model.naive:
        return solution.value(**state)
    return _valuer(solution, own.model.space.names[0], Query(own.model, state))(0.0)


def _valuer(solution: Solution, name: str, query: Query) -> Callable[[float], Any]:
    """Return the value at some states, as a function of the logarithm of the factor on a name."""
    own, decisions = solved(solution), dict[int, Any]()

    @functools.cache
    def value(log: float) -> Any:
        def at(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
            if t not in decisions:
                decisions[t] = own.periods[t].decide(points, discrete)
            values = valuation(t, decisions[t])
            return np.exp(values) if own.model.recursive else values + own.left_out(t, discrete)

        with np.errstate(all="ignore"):
            valuation = own.revalued(name, np.exp(log))
            return query.collect(at)

    return value


def _in_consumption(before: Solution, after: Solution, name: str, state: dict[str, Any]) -> Any:
    value = _valuer(before, name, Query(solved(before).model, state))
    with np.errstate(all="ignore"):
        # The same evaluation is on both sides of this gap, so its own error drops out.
        wanted = value(0.0) + _lived(after, state) - _lived(before, state)
    ends = [-0.125, 0.125]
    for k, side in enumerate((-1, 1)):
        while abs(ends[k]) < _FURTHEST and np.any(side * (wanted - value(ends[k])) > 0):
            ends[k] *= 2
    edges = np.linspace(ends[0], ends[1], int(np.ceil(ends[1] - ends[0])) + 1)
    levels = np.array([np.ravel(value(edge)) for edge in edges.tolist()])
    pieces = (levels[1:-1] < np.ravel(wanted)).sum(axis=0)
    goal, logs = np.ravel(wanted), np.empty(np.size(wanted))
    for k in np.unique(pieces):
        unit, at = np.cos(np.linspace(0, np.pi, _DEGREE + 1)), pieces == k
        places = edges[k] + (edges[k + 1] - edges[k]) * (unit + 1) / 2
        data = np.nan_to_num([np.ravel(value(x))[at] for x in places.tolist()], neginf=0.0)
        coefficients = np.polynomial.chebyshev.chebfit(unit, data, _DEGREE)
        fitted: Any = functools.partial(
            np.polynomial.chebyshev.chebval, c=coefficients, tensor=False
        )
        found = _inverse(fitted, goal[at], -1.0, 1.0)
        logs[at] = edges[k] + (edges[k + 1] - edges[k]) * (found + 1) / 2
    logs = np.where(goal > levels[-1], np.inf, np.where(goal < levels[0], -np.inf, logs))
    gains = np.where(np.isnan(goal), np.nan, np.expm1(logs)).reshape(np.shape(wanted))
    return gains if gains.ndim else float(gains)


def _in_a_state(before: Solution, after: Solution, name: str, state: dict[str, Any]) -> Any:
    wanted, model = np.asarray(_lived(after, state)), solved(before).model
    k, periods = model.space.continuous.index(name), np.asarray(state.get("t", 0), np.int64)
    axes = [own.grid.axes[k] for own in solved(before).periods]
    lower, upper = np.array([[axis.lower, axis.upper] for axis in axes]).T[:, periods]

    def value(x: Array) -> Array:
        with held_warnings():
            return np.asarray(_lived(before, state | {name: x + np.zeros(wanted.shape)}))

    least, most = value(lower), value(upper)
    sign = np.where(most >= least, 1.0, -1.0)  # A debt lowers the value.
    found = _inverse(lambda x: sign * value(x), sign * wanted, lower, upper)
    slack = 1e-9 * np.abs(wanted)
    beyond = (sign * (wanted - most) > slack) * 1.0 - (sign * (least - wanted) > slack)
    if beyond.any():
        warn(
            f"at {np.count_nonzero(beyond)} states no level of '{name}' in its domain is worth as "
            "much, so the gain there is given as infinite. Widen the basis."
        )
    gains = np.where(beyond, np.copysign(np.inf, beyond), found - floats(state[name], name))
    return gains if gains.ndim else float(gains)


def _inverse(rising: Callable[[Array], Array], wanted: Array, lower: Any, upper: Any) -> Array:
    """Return where a rising function reaches some levels, by bisection."""
    lower, upper = lower + np.zeros(wanted.shape), upper + np.zeros(wanted.shape)
    for _ in range(45):
        middle = (lower + upper) / 2
        short = rising(middle) < wanted
        lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
    return (lower + upper) / 2
