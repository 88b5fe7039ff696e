"""How well a solution meets its own equations, away from the nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.extension import steering_controls
from colloc.bellman.future import Approximant
from colloc.bellman.kinks import find_kinks
from colloc.errors import ModelError
from colloc.euler.inverting import CarrollOperator
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, constant, variable, with_slope
from colloc.model.wiring import Scope
from colloc.population.agents import check_solution, sample_states
from colloc.population.simulation import Paths, history_of, path_names, record_of
from colloc.solution.query import Query
from colloc.solution.solution import Solution, solved
from colloc.solution.stage import Stage
from colloc.support.arrays import Array, spread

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

    def residuals(t: int, points: list[Array], cells: Array, _: Any) -> Array:
        stage, points = (
            solved(solution).stages[t],
            points[: len(solved(solution).model.space.continuous)],
        )
        value, best = stage.value, stage.decide(points, cells)
        values = (
            best.values
            if stage.bellman.holds_values
            else best.follow(solved(solution).value_future(t))
        )
        held = value.held(points, cells, cells.shape)
        wanted = value.units.hold(
            np.broadcast_to(values[:, None], (len(cells), stage.bellman.cells))
        )
        wanted, typical = wanted[np.arange(len(cells)), cells], np.median(np.abs(value.at_nodes))
        floor = 1e-3 * typical if value.units.positive else typical or np.abs(value.at_nodes).max()
        return (wanted - held) / (np.abs(wanted) + floor + 1e-300)

    with np.errstate(all="ignore"):
        return states.collect(residuals)


def euler_errors(solution: Solution, /, **state: Any) -> Any:
    """Return the size of the error in the first-order conditions, given tomorrow's policy.

    With a `CRRA` reward it is the fraction by which consumption would have to change. Otherwise
    it is the gap between marginal cost and benefit, as a fraction of them. A bound that rightly
    binds has no error, and of several that affect tomorrow the worst counts.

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
    block = max(1, _AT_A_TIME // (model.branches.count * int(np.diff(model.mixing.starts).max())))

    def errors(t: int, points: list[Array], cells: Array, _: Any) -> Array:
        parts = [slice(k, k + block) for k in range(0, len(cells), block)]
        found = [
            _euler_errors(solution, t, [x[part] for x in points], cells[part]) for part in parts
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


def _true_future(stage: Stage, points: list[Array], cells: Array) -> Array:
    """Return rows of the value and its gradient, from the optimal choice at each state."""
    best, names = stage.decide(points, cells, False), stage.bellman.model.space.continuous
    problem = best.chosen
    if (
        problem.model.bias != 1
        or problem.has_kinks
        or (problem.model.tilt and problem.draws is not None)
    ):
        # The envelope theorem fails, or holds along a kink and not at a fixed share.
        rows = [best.values]
        for k, axis in enumerate(stage.bellman.basis.axes):
            h = 1e-7 * (axis.upper - axis.lower)
            rows.append(
                (
                    stage.decide(
                        [x + h * (j == k) for j, x in enumerate(points)], cells, False
                    ).values
                    - best.values
                )
                / h
            )
        return np.array(rows)
    states = [variable(problem.given[name]) for name in names]
    moving = problem.varied(**dict(zip(names, states, strict=True)))
    shares: Any = best.shares[:, best.index]
    if isinstance(stage.bellman, CarrollOperator) and len(shares) == 1:
        # An interpolated policy misses its first-order condition, so hold savings fixed instead.
        share = variable(shares[0])
        (x,) = expand(moving.outcomes(moving.choose([share])).points, [*states, share], 1)
        by_state, by_share = x.gradient.reshape(2, -1, problem.size).sum(axis=1)
        interior = (shares[0] > 0) & (shares[0] < 1)
        shares = [with_slope(shares[0], np.where(interior, -by_state / by_share, 0.0), states[0])]
    (worth,) = expand([moving.worth(moving.choose(shares), stage.future)], states, 1)
    return np.array([best.values, *map(best.average, worth.gradient)])


def _euler_errors(solution: Solution, t: int, points: list[Array], cells: Array) -> Array:
    model, stage = solved(solution).model, solved(solution).stages[t]
    best = stage.decide(points, cells).given({})
    if not isinstance(stage.future, Approximant):
        return np.zeros(len(cells))  # The last period has an exact future, or none.
    problem, shares = best.chosen, best.shares[:, best.index]
    moving, fixed = [*map(variable, shares)], best.scope
    scope = problem.choose(moving)
    ahead, targets, chances, shape = problem.outcomes(fixed)
    # Spell out the chains' step too, which the coefficients usually take.
    targets, (starts, columns, entries) = (
        spread(targets, shape, np.int64),
        _after(solution, t).bellman.model.mixing,
    )
    counts = np.diff(starts)[targets]
    owner = np.arange(len(targets)).repeat(counts)
    at = np.arange(len(owner)) + (starts[targets] - counts.cumsum() + counts)[owner]
    rows = _true_future(_after(solution, t), [spread(x, shape)[owner] for x in ahead], columns[at])
    rows = _expected(rows, entries[at], counts, model.tilt)
    future = _tangent(problem.outcomes(scope).points, rows.reshape(-1, *shape))
    expected = problem.expect(scope, lambda points, cells, shape: future)
    sums = [problem.combine(scope, later, model.bias) for later in (expected, constant(expected))]
    total, today, tomorrow = expand([*sums, future], moving, 1)

    errors = np.zeros(len(cells))
    for j in map(problem.free.index, steering_controls(model)):
        gap, cost = total.gradient[j], today.gradient[j]
        terms = np.abs(tomorrow.gradient[j] * (1.0 if chances is None else chances))
        benefit = np.broadcast_to(terms, shape).reshape(-1, len(cells)).sum(axis=0)
        size = np.maximum(np.abs(cost), np.abs(gap - cost))
        size = np.where(cost == 0, benefit * problem.discount(fixed), size)
        error = np.abs(gap) / size
        if model.gamma:
            in_consumption = np.abs((1 - gap / cost) ** (-1 / model.gamma) - 1)
            error = np.where(np.isfinite(in_consumption) & (cost != 0), in_consumption, error)
        errors = np.fmax(errors, np.where(_held_back(best, j, gap), 0.0, error))
    return errors


def _expected(rows: Array, chances: Array, counts: Array, tilt: float) -> Array:
    """Return the `expectation` of values and its gradient, over runs of `counts` outcomes."""
    starts = counts.cumsum() - counts
    if not tilt:
        return np.add.reduceat(rows * chances, starts, axis=1)
    total = np.logaddexp.reduceat(tilt * rows[0] + np.log(chances), starts)
    weights = chances * np.exp(tilt * rows[0] - total.repeat(counts))
    return np.r_[total[None] / tilt, np.add.reduceat(rows[1:] * weights, starts, axis=1)]


def _realised_residuals(solution: Solution, paths: Paths) -> Array:
    """Return the first-order conditions with tomorrow as it came, by control, period and agent."""
    model, stage, record = solved(solution).model, solved(solution).stages[0], record_of(paths)
    if model.wiring.uses([f":probs:{name}" for name in model.space.shocks], model.intervals):
        raise ModelError("den_haan_marcet needs chances that no control moves. Use euler_errors.")
    shape = record.cells[:-2].shape
    states = [*record.points[:, :-1], *(record.levels[name] for name in model.space.seen)]
    best = stage.decide([x[:-1].ravel() for x in states], record.cells[:-2].ravel(), False)
    if model.choices:
        digits = [record.digits[name][:-1].ravel() for name in model.choices]
        best = best.taking(np.ravel_multi_index(digits, [len(v) for v in model.choices.values()]))
    problem, shares = best.chosen, best.shares[:, best.index]
    moving = [*map(variable, shares)]
    scope = problem.choose(moving)
    drawn = Scope(
        model.wiring, {n: history_of(paths, n)[:-1].ravel() for n in model.branches.values}, scope
    )
    rows = _true_future(stage, [x[1:].ravel() for x in states], record.cells[1:-1].ravel())
    future = _tangent([drawn[f":next:{name}"] for name in model.space.continuous], rows)
    if model.has_kernel:
        future = future * drawn[":kernel"]
    if model.recursive:
        expected = problem.expect(best.scope, stage.future)  # type: ignore[arg-type]
        future = expected + (future - rows[0]) * np.exp(model.tilt * (rows[0] - expected))
    sums = [problem.combine(scope, later, model.bias) for later in (future, constant(future))]
    (total, today), residuals = expand(sums, moving, 1), []
    for j in map(problem.free.index, steering_controls(model)):
        share = shares[j]
        gap, cost = total.gradient[j], np.abs(today.gradient[j])
        size = np.where(cost > 0, cost, np.abs(gap).mean())
        idle = _held_back(best, j, np.where(share > 0, 1.0, -1.0)) | ~np.isfinite(gap / size)
        residuals.append(np.where(idle, 0.0, gap / size).reshape(shape))
    return np.array(residuals)


def _tangent(points: list[Quantity], rows: Array) -> Quantity:
    """Return the function of the points that has the given value and gradient."""
    return sum((with_slope(0.0, row, x) for row, x in zip(rows[1:], points, strict=True)), rows[0])


def _held_back(best: Decision, j: int, slope: Any) -> Array:
    """Return where control `j` presses on a bound, or rests on a kink or a jump of the model."""
    problem, share = best.chosen, best.shares[j, best.index]
    held = ((share <= 1e-12) & (slope < 0)) | ((share >= 1 - 1e-12) & (slope > 0))
    probe = problem.varied()
    find_kinks(probe)
    for kink in probe.kinks.get(problem.free[j], ()):
        held |= np.abs(share - kink.share) < 1e-8
    scope = problem.choose(
        [
            np.where(k == j, s + 1e-9 * np.sign(0.5 - s), s)
            for k, s in enumerate(best.shares[:, best.index])
        ]
    )
    for side in (-1e-7, 1e-7) if problem.model.constrained else ():
        moved = best.shares[:, best.index] + side * (np.arange(len(best.shares)) == j)[:, None]
        held |= problem.choose(moved)[":empty"]
    here = problem.combine(best.scope, None)
    return held | (problem.combine(scope, None) < here - 1e-5 * np.abs(here) - 1e-7)


def _after(solution: Solution, t: int) -> Stage:
    return solved(solution).stages[t + 1 if solution.model.horizon else 0]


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
