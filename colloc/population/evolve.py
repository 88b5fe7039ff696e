"""A population along a given path of the states that all its agents share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.core import Solution, SolvedPeriod, check_name, solved
from colloc.errors import ModelError, warn
from colloc.model.description import Description
from colloc.population.agents import check_solution, spaced, starting_states
from colloc.population.aggregates import Aggregates
from colloc.population.common import Common
from colloc.population.grids import marginal, placed
from colloc.population.histories import without_frame
from colloc.population.node_tables import NodeTables
from colloc.population.pushing import Pushed, push
from colloc.population.stationary import as_states
from colloc.support.arrays import Array, finite, whole
from colloc.support.runtime import check_size

# By the number of axes: the first intervals on each, and how often they may be halved.
_GRIDS = {0: (1, 0), 1: (256, 5), 2: (32, 3), 3: (12, 1)}
_NODES = {0: (1, 0), 1: (16, 5), 2: (8, 3)}
_MANY_NODES = (4, 2)
_AT_THE_EDGE = 5e-4  # Mass at or beyond an end of the domain that is worth a warning.


class Evolution(Aggregates):
    """The common states, and the means of the outputs, at each date. `evolve` makes it.

    Attributes
    ----------
    accuracy
        The estimated error of any mean at any date, relative to the size of what it averages.
    grid, mass
        The points of agents' own continuous states, and the mass at the last date. That has an
        axis for each of those states and then each discrete one, after any axis of ages.
    """

    def __init__(
        self, paths: Mapping[str, Array], accuracy: float, grid: dict[str, Array], mass: Array
    ) -> None:
        super().__init__(paths)
        self.accuracy, self.grid, self.mass = accuracy, grid, mass

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n  accuracy     {self.accuracy:.1e}"


def evolve(
    solution: Solution,
    paths: Any,
    *,
    means: Mapping[str, str] | None = None,
    outputs: Sequence[str] | None = None,
    initial: Any = None,
    growth: float = 0.0,
    n: int | None = None,
    accuracy: float | None = None,
) -> Evolution:
    """Push a distribution along a path of common shocks, and return the paths of its means.

    Agents choose as in the solution, and so do not foresee the path. Their own shocks are
    integrated out, given the move that the common states make. Choices are tabulated on a grid,
    at nodes of the common continuous states. Both are refined until halving them moves no mean
    by more than the `accuracy`, or a warning says how far they got.

    Parameters
    ----------
    paths
        Common state to its value at each date, in a dictionary or a frame. It may be one part of
        a joint chain. Rows that have dates are read by them.
    means
        Common continuous state to the name whose mean it equals at each date, as ``{"K": "k"}``.
        Its transition is then only what agents believe.
    outputs
        The names to average. The default is all states, controls and definitions that have a mean.
    initial
        Where agents are at date 0, as for `simulate`. With a finite horizon it is where each
        cohort starts. The older ones have lived with the common states at their first values, which
        for those in `means` are also given here.
    growth
        With a finite horizon, the rate by which each cohort is larger than the last.
    n
        The points on each of agents' own axes, which are then not refined.
    accuracy
        The relative error allowed: by default 0.001, or 0.005 with several own continuous states.

    Examples
    --------
    >>> import colloc as cl
    >>> solution = cl.solve(cl.gallery.income_fluctuation())
    >>> low, *_, high = solution.model.states["y"].values
    >>> saved = evolve(solution, {"y": [high, high, low, low]}, initial={"a": 0})["a"]
    >>> bool(saved[0] < saved[1] < saved[2] > saved[3])
    True
    """
    check_solution(solution, "evolve")
    model, initial = solved(solution).model, as_states(initial)
    initial = without_frame(model, initial)
    if not (means is None or hasattr(means, "items")):
        raise ModelError(f"means must be a dictionary such as {{'K': 'k'}}, not {means!r}.")
    if not finite(growth, "growth") > -1 or (growth and model.horizon is None):
        raise ModelError("growth is a rate above -1, and needs cohorts with a finite horizon.")
    common = Common(model, paths, means or {})
    goal = finite((1e-3, 5e-3)[len(common.own) > 1] if accuracy is None else accuracy, "accuracy")
    if not 0 < goal < 1:
        raise ModelError(f"accuracy must lie between 0 and 1, not {accuracy}.")
    if not (initial is None or hasattr(initial, "items")):
        raise ModelError(f"initial must give states by name, as in {{'a': 0}}, not {initial!r}.")
    initial = {} if initial is None else dict(initial.items())
    first = starting_states(model, {"t": initial["t"]}).period if "t" in initial else 0
    periods = solved(solution).periods[first:]
    if n is not None:
        n = whole(n, "n", 3)
        check_size(n ** len(common.own) * common.discrete.shape[1] * len(periods), "this grid")
    with np.errstate(all="ignore"):
        names = _outputs(model, periods[0], outputs, common)
        tables, found, error, complaints = _to_accuracy(
            functools.partial(NodeTables, common, periods, outputs=names),
            functools.partial(push, initial=initial, growth=float(growth)),
            common,
            periods[0],
            n,
            goal,
        )
    for complaint in _edge_complaints(common, found, len(names)) or complaints:
        warn(complaint)
    continuous, space = model.space.continuous, model.space
    levels = {continuous[k]: x for k, x in zip(common.shared, found.levels.T.copy(), strict=True)}
    grid = {continuous[k]: x for k, x in zip(common.own, tables.grids[0], strict=True)}
    mass = np.zeros((len(periods), tables.shape[2], space.discrete_count))
    discrete = np.flatnonzero(common.regime_of == common.regimes[-1])
    mass[..., discrete] = found.mass[:, : len(discrete)].swapaxes(1, 2)
    shape = [len(periods)] * bool(model.horizon) + [*map(len, grid.values()), *space.shape]
    averages = dict(zip(names, found.means.T.copy(), strict=False))
    return Evolution(common.paths | levels | averages, error, grid, mass.reshape(shape))


def _to_accuracy(
    tabulate: Callable[[list[Array]], NodeTables],
    run: Callable[[NodeTables, list[Array]], Pushed],
    common: Common,
    period: SolvedPeriod,
    n: int | None,
    goal: float,
) -> tuple[NodeTables, Pushed, float, list[str]]:
    """Halve the steps of the grid and of the nodes; return the result, its error and any doubt."""
    own, shared = common.axes(common.own), common.axes(common.shared)
    if not period.interpolates:  # It has choices at its own points alone.
        points = period.grid.coordinates
        tables = tabulate([points[k] for k in common.own])
        found = run(tables, [points[k] for k in common.shared])
        fewer = [np.union1d(points[k][::2], points[k][-1:]) for k in common.shared]
        return tables, found, _gap(run(tables, fewer), found, len(own)) if shared else 0.0, []
    (steps, most), (gaps, most_nodes) = _GRIDS[len(own)], _NODES.get(len(shared), _MANY_NODES)
    if n is not None:
        steps, most = n - 1, 0

    def nodes(level: int) -> list[Array]:
        return [
            spaced(axis, gaps * 2**most_nodes + 1)[:: 2 ** (most_nodes - level)] for axis in shared
        ]

    pilot = [spaced(axis, _GRIDS[len(own)][0] // 2 + 1) for axis in own]
    visits = run(tabulate(pilot), nodes(-1)).visits if own else np.ones(1)

    def tables_for(level: int) -> NodeTables:
        size = int(steps * 2.0**level) + 1
        return tabulate(
            [placed(a, pilot[k], marginal(visits, pilot, k), size) for k, a in enumerate(own)]
        )

    # The two errors add up, so the nodes are settled first, on a grid that is still cheap.
    tables = tables_for(0)
    found, of_nodes, level = run(tables, nodes(0)), 0.0, 0
    if shared:
        of_nodes = _gap(run(tables, nodes(-1)), found, len(own))
    while of_nodes > goal / 4 and level < most_nodes:
        level += 1
        coarse, found = found, run(tables, nodes(level))
        of_nodes = _gap(coarse, found, len(own))
    of_grid = _gap(run(tables_for(-1), nodes(level)), found, len(own)) if own else 0.0
    for halvings in range(1, most + 1):
        if of_grid <= max(goal - of_nodes, goal / 2):
            break
        tables = tables_for(halvings)
        coarse, found = found, run(tables, nodes(level))
        of_grid = _gap(coarse, found, len(own))
    judged = of_grid * (n is None)
    cause = "grid of agents' states" if judged > of_nodes else "nodes of the common states"
    mend = "Give a larger `n`" if judged > of_nodes else "Narrow their domains"
    complaint = (
        f"the means are good to {of_grid + of_nodes:.2g} only, where {goal:.2g} was sought: they "
        f"still move with the {cause}. {mend}, or give a looser `accuracy`."
    )
    return tables, found, of_grid + of_nodes, [complaint] * (judged + of_nodes > goal)


def _gap(coarse: Pushed, fine: Pushed, axes: int) -> float:
    """Return the largest change in an output's mean, which exceeds the error of the finer."""
    a, b = (found.means[:, : -axes - 1] for found in (coarse, fine))
    sizes = np.fmax(np.abs(b).max(axis=0), fine.sizes[: -axes - 1])
    return float(np.nan_to_num(np.abs(a - b) / sizes, posinf=1.0).max(initial=0.0))


def _outputs(model: Description, period: SolvedPeriod, given: Any, common: Common) -> list[str]:
    if given is None:
        best, given = period.best, []
        for name in [*model.space.names, *model.controls, *model.definitions]:
            drawn_later = model.wiring.depends[name] & {*model.shock_nodes.values}
            if not drawn_later and model.wiring.uses([name], model.wiring.varying):
                values = np.asarray(best.scope[name])
                numbers = values.dtype.kind in "biuf" and values.shape in ((), (best.chosen.size,))
                given += [name] * numbers
    given = [given] if isinstance(given, str) else list(given)
    for name in given:
        check_name(model, name)
    own = [name for name in given if name not in common.names]
    return list(dict.fromkeys([*own, *common.means.values()]))


def _edge_complaints(common: Common, found: Pushed, outputs: int) -> list[str]:
    """Refuse a common state outside its domain, and say where agents reach the end of theirs."""
    names, complaints = common.model.space.continuous, []
    for k, axis, x in zip(common.shared, common.axes(common.shared), found.levels.T, strict=True):
        outside = np.abs(2 * x - axis.lower - axis.upper) > (1 + 1e-6) * (axis.upper - axis.lower)
        for date in np.flatnonzero(outside)[:1]:
            raise ModelError(
                f"the common state '{names[k]}' is {x[date]:.6g} at date {date}, outside its "
                f"domain [{axis.lower:.6g}, {axis.upper:.6g}]. "
                + ("Widen its basis." if date else "Widen its basis, or change `initial`.")
            )
    lost = 1 - found.means[:-1, -1]
    if not (common.model.mortal or common.model.horizon) and lost.max(initial=0.0) > 1e-6:
        complaints.append(
            f"at date {lost.argmax()}, {lost.max():.2%} of the mass has no next state that is a "
            "number, and is left out from then on. Mend the transitions, or give a `survival`."
        )
    edges = found.means[:-1, outputs:-1].T
    for k, axis, share in zip(common.own, common.axes(common.own), edges, strict=True):
        if share.max(initial=0.0) > _AT_THE_EDGE:
            complaints.append(
                f"after date {share.argmax()}, {share.max():.2%} of the mass reaches the top of "
                f"the domain of '{names[k]}', [{axis.lower:.6g}, {axis.upper:.6g}], or leaves it, "
                "so means depend on where that ends. Widen the basis."
            )
    return complaints
