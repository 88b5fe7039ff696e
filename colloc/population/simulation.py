"""Simulated panels and series."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Solution, solved
from colloc.errors import ModelError, warn
from colloc.population.agents import check_solution
from colloc.population.draws import Draws, Plan
from colloc.population.dynamics import Record
from colloc.population.histories import first_states, histories, in_order
from colloc.population.paths import Paths
from colloc.population.series import fill
from colloc.support.arrays import whole


def simulate(
    solution: Solution,
    periods: int,
    *,
    agents: int = 1,
    initial: Any = None,
    seed: Any = None,
    given: Any = None,
) -> Paths:
    """Follow the optimal policy through random shocks.

    Every control is feasible, and is the one that `Solution.policy` gives at that state, to 1e-7
    of its size. Under taste shocks the choice is drawn. Agents leave only by the model's
    `survival`.

    Parameters
    ----------
    periods, agents
        The shape of the result.
    initial
        States by name, each one value or one for each agent; or a stationary `Distribution` to
        draw from. What it leaves out starts as the model's `entrants` do. Failing that, a
        chain is drawn from its stationary distribution, a continuous state starts at its middle
        node, a `Discrete` one at its first value, and ``t`` at 0. It may also be a frame with
        a row for each agent, or for each of several in turn, whose other columns are ignored.
        Each agent may have its own ``t``. Its `periods` then count from there, until the horizon.
    seed
        A whole number. The same seed gives the same draws whatever the parameters are.
    given
        Histories to impose, by name: of Markov states, or of "alive". Each has a row for each
        period, and a column for each agent or one for all. An entry that is missing is drawn.
        Rows that have dates are read by them, and columns by the index of `initial`.

    Examples
    --------
    >>> import colloc as cl
    >>> solution = cl.solve(cl.gallery.income_fluctuation())
    >>> simulate(solution, 100, agents=5, initial={"a": 0}, seed=1)["c"].shape
    (100, 5)
    """
    check_solution(solution, "simulate")
    size = whole(periods, "periods", 1), whole(agents, "agents", 1)
    paths, model = run(solution, *size, initial, seed, given), solved(solution).model
    ages = paths.states["t"] if model.by_age else np.zeros((1, 1), dtype=np.int64)
    for k, name in enumerate(model.space.continuous):
        axes = [model.space_at(t).basis.axes[k] for t in range(ages.max() + 1)]
        lower, upper = np.array([[axis.lower, axis.upper] for axis in axes]).T[:, ages]
        slack, x = 0.02 * (upper - lower), paths[name]
        outside = (x < lower - slack) | (x > upper + slack)
        if outside.any():
            axis = axes[np.broadcast_to(ages, x.shape).flat[outside.argmax()]]
            warn(
                f"the simulation leaves the domain: '{name}' is outside [{axis.lower:.6g}, "
                f"{axis.upper:.6g}] in {outside.mean():.2%} of observations, where the policy is "
                "extrapolated. Widen the basis."
            )
    return paths


def run(
    solution: Solution, periods: int, agents: int, initial: Any, seed: Any, given: Any = None
) -> Paths:
    """Simulate, with checked sizes and no warning.

    If agents start at several ages, the record has a row for each age and not for each period.
    """
    model, solved_periods = solved(solution).model, solved(solution).periods
    given = {} if given is None else in_order(model, given, initial)
    initial, agents, ages = first_states(model, initial, agents)
    first, delays = int(ages.min()), ages - ages.min()
    if model.horizon is not None and first + periods > model.horizon:
        raise ModelError(
            f"{periods} periods from t={first} go past the horizon of {model.horizon}. "
            f"Ask for at most {model.horizon - first}."
        )
    rows = min(periods + delays.max(), model.horizon - first) if model.horizon else periods
    record = Record(model, int(rows), agents)
    plan = Plan(first, delays, periods, histories(model, given, periods, agents))
    draws = Draws(record, initial, seed, plan)
    with np.errstate(all="ignore"):
        fill(solved_periods, record, draws)
    return Paths(record, first, delays + np.arange(periods)[:, None] if delays.any() else None)
