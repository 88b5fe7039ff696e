"""How well a solution meets its own equations, away from the nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.accuracy.conditions import errors_in_period, held_back, tangent, true_future
from colloc.core import Query, Solution, solved
from colloc.errors import ModelError
from colloc.graph.program import expand
from colloc.graph.traced import constant, variable
from colloc.model.keys import KERNEL, probs_of, transition_of
from colloc.model.steering import steering_controls
from colloc.model.wiring import Scope
from colloc.population.agents import check_solution, sample_states
from colloc.population.paths import Paths, history_of, path_names, record_of
from colloc.support.arrays import Array

_DEFAULT_STATES = 1000
_AT_A_TIME = 100_000  # Next states.


class Verdict(NamedTuple):
    """The den Haan-Marcet statistic and its p-value for each agent; the degrees of freedom."""

    statistic: Array
    p_value: Array
    degrees: int


def bellman_residuals(solution: Solution, /, **state: Any) -> Any:
    """Return by how much one more Bellman step would raise the value, relative to its size.

    For a certainty equivalent that is a fraction of consumption. Arguments are as for
    `Solution.policy`; with none, 1000 states are spread over the domain.

    Examples
    --------
    >>> import colloc as cl
    >>> bool(abs(bellman_residuals(cl.solve(cl.gallery.growth()))).max() < 1e-8)
    True
    """
    check_solution(solution, "bellman_residuals")
    return residuals_at(solution, _states(solution, state))


def residuals_at(solution: Solution, states: Query) -> Any:
    """Return `bellman_residuals` at checked states."""

    def residuals(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
        period = solved(solution).periods[t]
        points = points[: len(solved(solution).model.space.continuous)]
        value, best = period.value, period.decide(points, discrete)
        values = (
            best.values
            if period.holds_values
            else best.follow(solved(solution).value_continuation(t))
        )
        held = value.transformed(points, discrete, discrete.shape)
        wanted = value.transform(
            np.broadcast_to(values[:, None], (len(discrete), period.model.space.discrete_count))
        )
        wanted = wanted[np.arange(len(discrete)), discrete]
        typical = np.median(np.abs(value.at_nodes))
        floor = (
            1e-3 * typical if value.transform.positive else typical or np.abs(value.at_nodes).max()
        )
        return (wanted - held) / (np.abs(wanted) + floor + 1e-300)

    with np.errstate(all="ignore"):
        return states.collect(residuals)


def euler_errors(solution: Solution, /, **state: Any) -> Any:
    """Return the size of the error in the first-order conditions, given tomorrow's policy.

    With a `CRRA` reward it is the fraction by which consumption would have to change. Otherwise
    it is the gap between marginal cost and benefit, as a fraction of them. A bound that rightly
    binds has no error, and of several that affect tomorrow the worst counts. Within 1% of a
    choice at which tomorrow's marginal value jumps, it is the relative distance to that choice.

    Arguments are as for `Solution.policy`. With none, 1000 states are spread over the domain;
    ``**paths.states`` gives the errors along a simulation.

    Examples
    --------
    >>> import colloc as cl
    >>> euler_errors(cl.solve(cl.gallery.income_fluctuation()), a=5, y=1) < 1e-5
    True
    """
    _check_has_euler_equation(solution, "euler_errors")
    return euler_errors_at(solution, _states(solution, state, choices=True))


def euler_errors_at(solution: Solution, states: Query) -> Any:
    """Return `euler_errors` at checked states."""
    model = solved(solution).model
    block = max(
        1,
        _AT_A_TIME
        // (model.shock_nodes.count * int(np.diff(model.transition_matrix.starts).max())),
    )

    def errors(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
        parts = [slice(k, k + block) for k in range(0, len(discrete), block)]
        found = [
            errors_in_period(solution, t, [x[part] for x in points], discrete[part])
            for part in parts
        ]
        return np.concatenate([np.empty(0), *found])

    with np.errstate(all="ignore"):
        return states.collect(errors)


def den_haan_marcet(solution: Solution, paths: Paths) -> Verdict:
    """Test whether realised Euler residuals can be predicted from today's states.

    For an exact solution the statistic is chi-squared, so about 5% of agents have a p-value
    below 0.05. Each agent's path is one test, and should have some thousands of periods. The
    instruments are a constant and the states that vary; periods at a bound do not count.

    Examples
    --------
    >>> import colloc as cl
    >>> solution = cl.solve(cl.gallery.income_fluctuation())
    >>> den_haan_marcet(solution, cl.simulate(solution, 1000, agents=4, seed=0)).p_value.shape
    (4,)
    """
    from scipy.special import chdtrc

    _check_has_euler_equation(solution, "den_haan_marcet")
    if not isinstance(paths, Paths) or len(record_of(paths).luck) < 10 or solution.model.horizon:
        raise ModelError(
            "den_haan_marcet needs an infinite horizon and the result of simulate, with many "
            "periods. Otherwise use euler_errors."
        )
    if solved(solution).model.mortal:
        raise ModelError("den_haan_marcet needs agents who never leave. Use euler_errors.")
    if list(paths) != path_names(solved(solution).model):
        raise ModelError("these paths come from another model. Simulate this solution.")
    with np.errstate(all="ignore"):
        residuals = _realised_residuals(solution, paths)
    if not np.std(residuals, axis=1).min(initial=1.0, where=residuals.any(axis=1)) > 1e-7:
        raise ModelError(
            "the Euler residuals hardly vary: with no risk in them, the test would reject any "
            "solution. Use euler_errors."
        )
    record, space = record_of(paths), solved(solution).model.space
    states = [*record.points[:, :-2], *(space.digits[n][record.cells[:-2]] for n in space.discrete)]
    scaled = [(x - x.mean()) / x.std() for x in states if x.std() > 0]
    instruments = np.array([np.ones(residuals.shape[1:]), *scaled])
    moments = (
        (residuals[:, None] * instruments).reshape(-1, *residuals.shape[1:]).transpose(2, 1, 0)
    )
    # The statistic is the explained sum of squares when a constant is regressed on the moments.
    fits = [np.linalg.lstsq(m, np.ones(len(m)), rcond=1e-9) for m in moments]
    statistic = np.array([m.sum(axis=0) @ fit[0] for m, fit in zip(moments, fits, strict=True)])
    degrees = np.array([max(fit[2], 1) for fit in fits])
    return Verdict(statistic, chdtrc(degrees, statistic), int(degrees.max()))


def _realised_residuals(solution: Solution, paths: Paths) -> Array:
    """Return the first-order conditions with tomorrow as it came, by control, period and agent."""
    model, period, record = solved(solution).model, solved(solution).periods[0], record_of(paths)
    if model.wiring.uses([*map(probs_of, model.space.shocks)], model.intervals):
        raise ModelError("den_haan_marcet needs chances that no control moves. Use euler_errors.")
    shape = record.cells[:-2].shape
    states = [*record.points[:, :-1], *(record.levels[name] for name in model.space.seen)]
    best = period.decide([x[:-1].ravel() for x in states], record.cells[:-2].ravel(), False)
    if model.choices:
        digits = [record.digits[name][:-1].ravel() for name in model.choices]
        best = best.taking(np.ravel_multi_index(digits, [len(v) for v in model.choices.values()]))
    problem, positions = best.chosen, best.positions[:, best.index]
    moving = [*map(variable, positions)]
    scope = problem.choose(moving)
    drawn = Scope(
        model.wiring,
        {n: history_of(paths, n)[:-1].ravel() for n in model.shock_nodes.values},
        scope,
    )
    rows = true_future(period, [x[1:].ravel() for x in states], record.cells[1:-1].ravel())
    future = tangent([drawn[transition_of(name)] for name in model.space.continuous], rows)
    if model.has_kernel:
        future = future * drawn[KERNEL]
    if model.recursive:
        expected = problem.expect(best.scope, period.continuation)  # type: ignore[arg-type]
        future = expected + (future - rows[0]) * np.exp(model.risk_exponent * (rows[0] - expected))
    sums = [
        problem.combine(scope, later, problem.model.bias) for later in (future, constant(future))
    ]
    (total, today), residuals = expand(sums, moving, 1), []
    for j in map(problem.free.index, steering_controls(model)):
        position = positions[j]
        gap, cost = total.gradient[j], np.abs(today.gradient[j])
        size = np.where(cost > 0, cost, np.abs(gap).mean())
        idle = held_back(best, j, np.where(position > 0, 1.0, -1.0)) | ~np.isfinite(gap / size)
        residuals.append(np.where(idle, 0.0, gap / size).reshape(shape))
    return np.array(residuals)


def _states(solution: Solution, state: dict[str, Any], choices: bool = False) -> Query:
    model = solved(solution).model
    for name in model.space.seen.keys() - state.keys() if choices and state else ():
        raise ModelError(f"give a value for '{name}', which is seen before the choice.")
    return Query(model, state) if state else sample_states(model, _DEFAULT_STATES)


def _check_has_euler_equation(solution: Solution, caller: str) -> None:
    check_solution(solution, caller)
    if not steering_controls(solved(solution).model):
        raise ModelError(
            f"{caller} needs a continuous control that affects tomorrow, or else there is no "
            "Euler equation. Use "
            "bellman_residuals."
        )
