"""Which curves stand for a function of many states, and their heights."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.accuracy.residuals import bellman_residuals, euler_errors
from colloc.core import Decision, Query, Solution, position, solved
from colloc.errors import ModelError, suggest
from colloc.model.description import Description
from colloc.model.lookup import locate
from colloc.support.arrays import Array

_POINTS, _CURVES = 300, 5


class Slices:
    """One state along the horizontal axis, and values of the others for each curve.

    Attributes
    ----------
    name, x
        The state along the axis, and its values.
    curves
        For each curve, the states that tell it from the others.
    fixed
        The states that all curves share.
    """

    def __init__(self, model: Description, state: Mapping[str, Any], log_x: bool) -> None:
        self._model, first = model, np.ravel(state.get("t", 0))[:1]
        self._t = (
            int(position("t", np.arange(model.horizon or 1), first)[0])
            if len(first) and model.horizon
            else 0
        )
        space = model.at(self._t).space
        axes = dict(zip(space.continuous, space.basis.axes, strict=True))
        lists = dict(sorted(space.discrete.items(), key=lambda item: -len(item[1])))
        # A state that moves with an earlier one follows it, unless it is given.
        lists = {n: x for n, x in lists.items() if n in space.groups or n in state}
        lists |= {name: np.unique(values) for name, values in space.seen.items()}
        lists |= {} if model.horizon is None else {"t": np.arange(model.horizon)}
        known = [*axes, *space.discrete, *lists, *model.choices]
        self._given = set(state)
        for name, value in state.items():
            if name not in known:
                raise ModelError(f"the model has no state '{name}'. {suggest(name, known)}")
            if np.ndim(value) > 1 or not np.size(value):
                raise ModelError(f"{name} must be one value or a flat list of them, not {value!r}.")
        free = [n for n in [*axes, *lists] if n not in state or np.ndim(state[n])]
        if not free:
            raise ModelError("every state is fixed. Leave one out, for the horizontal axis.")
        self.name, self.continuous = free[0], free[0] in axes
        if self.name in state:
            self.x = np.asarray(state[self.name])
        else:
            self.x = _grid(axes[self.name], log_x) if self.continuous else lists[self.name]
        several = {n: v for n, v in state.items() if np.ndim(v) and n != self.name}
        self.fixed = {n: v for n, v in state.items() if not np.ndim(v)}
        for name in [n for n in [*lists, *axes] if n not in state and n != self.name]:
            if name in axes:
                values = np.linspace(axes[name].lower, axes[name].upper, 5)[1:-1]
            else:
                values = lists[name]
            if several or len(values) == 1:
                self.fixed[name] = values[(len(values) - 1) // 2]
                if name == "t":  # Entrants reach the most states in the last period.
                    self.fixed[name] = values[-1 if model.reachable else 0]
            else:
                picks = np.linspace(0, len(values) - 1, min(len(values), _CURVES))
                several[name] = values[picks.round().astype(int)]
        combinations = itertools.product(*several.values())
        self.curves = [dict(zip(several, values, strict=True)) for values in combinations]

    def solved_part(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return the states of a curve that entrants can reach."""
        model = self._model
        if model.reachable is None:
            return state
        flat = dict(zip(state, np.broadcast_arrays(*state.values()), strict=True))
        kept = np.zeros(flat["t"].shape, dtype=bool)
        for t in np.unique(flat["t"]).tolist():
            space = model.at(t).space
            discrete = sum(
                space.strides[n] * locate(x, flat[n])[0] for n, x in space.discrete.items()
            )
            kept |= (flat["t"] == t) & np.isin(discrete, model.reachable[t])
        return {name: x[kept] for name, x in flat.items()}

    def state(self, curve: Mapping[str, Any]) -> dict[str, Any]:
        """Return all the states along one curve."""
        state = {self.name: self.x, **self.fixed, **curve}
        own = self._model.at(self._t).space
        for first, names in own.groups.items():
            rows = locate(own.discrete[first], state[first])[0]
            state |= {name: own.discrete[name][rows] for name in names if name not in state}
        if self._model.by_age:
            # What was not asked for by value keeps its place among those of its period.
            spaces = [self._model.at(int(t)).space for t in np.ravel(state["t"])]
            for name in own.discrete.keys() - self._given:
                at = locate(own.discrete[name], state[name])[0]
                state[name] = np.squeeze([space.discrete[name][at] for space in spaces])
            for k, name in enumerate(own.continuous):
                ends = np.array([(s.basis.axes[k].lower, s.basis.axes[k].upper) for s in spaces]).T
                if name not in self._given:
                    axis = own.basis.axes[k]
                    place = (state[name] - axis.lower) / (axis.upper - axis.lower)
                    state[name] = ends[0] + place * (ends[1] - ends[0])
        return state


def heights(solution: Solution, what: str, along: str, state: dict[str, Any]) -> tuple[str, Array]:
    """Return a label for the vertical axis, and the heights of one curve."""
    model = solved(solution).model
    choices = model.choices
    given = [name for name in state if name in choices]
    scale = dict(zip(choices, model.scales, strict=True)).get(what)
    if scale and not given and len(choices[what]) == 2:
        chance = solution.probabilities(what, **state)[:, 1]
        return f"probability of {what} = {choices[what][1]}", chance
    if what in own_names(model):
        return what, solution.policy(what, **state)
    if given:
        raise ModelError(f"'{what}' is not conditional on the choice '{given[0]}'. Leave that out.")
    if what == "value":
        return "value", solution.value(**state)
    if what == "saving":
        return f"expected change in {along}", _expected_change(solution, along, state)
    if what == "residuals":
        return "Bellman residual", bellman_residuals(solution, **state)
    return "absolute Euler error", np.abs(euler_errors(solution, **state))


def own_names(model: Description) -> list[str]:
    """Return the states, the controls and the definitions."""
    return [
        *model.space.names,
        *model.space.seen,
        *model.controls,
        *model.definitions,
        *model.expectations,
    ]


def caption(state: Mapping[str, Any]) -> str:
    """Return ``a = 1, b = 2``."""
    shown = {n: f"{v:.4g}" if isinstance(v, float) else v for n, v in state.items()}
    return ", ".join(f"{name} = {value}" for name, value in shown.items())


def _expected_change(solution: Solution, name: str, state: dict[str, Any]) -> Array:
    continuous = solved(solution).model.space.continuous
    if name not in continuous:
        raise ModelError(f"'saving' needs a continuous state along the axis, but '{name}' is not.")

    def tomorrow(best: Decision, _: Any) -> Array:
        moves = best.moves()
        weighted = moves.weights * moves.points[continuous.index(name)]
        starts = moves.starts[:-1]
        return np.add.reduceat(weighted, starts) / np.add.reduceat(moves.weights, starts)

    return solved(solution).ask(tomorrow, Query(solved(solution).model, state)) - state[name]


def _grid(axis: Any, log: bool) -> Array:
    """Return points that are dense everywhere, and denser where the basis is."""
    # At the very end of a domain there may be no feasible choice, as with no cake left.
    margin = 1e-6 * (axis.upper - axis.lower)
    x = np.union1d(np.linspace(axis.lower, axis.upper, _POINTS), axis.grid(_POINTS))
    x = np.unique(x.clip(axis.lower + margin, axis.upper - margin))
    if not log:
        return x
    if x[-1] <= 0:
        raise ModelError("a logarithmic axis needs positive states. Leave 'x' out of `log`.")
    return np.geomspace(x[0] if axis.lower > 0 else x[1:][x[1:] > 0][0], x[-1], 2 * _POINTS)
