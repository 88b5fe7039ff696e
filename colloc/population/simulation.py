"""Simulated panels and series."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.model.model import described
from colloc.model.wiring import Scope
from colloc.population.agents import check_solution, starting_states
from colloc.population.dynamics import Record, advance, run_chain
from colloc.population.series import fill_series, table_side
from colloc.shocks.quadrature import has_fixed_probs
from colloc.solution.solution import Solution, solved
from colloc.support.arrays import Array, read_only, whole
from colloc.support.runtime import in_chunks

_FEW_AGENTS = 200  # Below this, NumPy's overhead for each period is most of the cost.
_AGENTS_AT_A_TIME = 50_000


class Paths(Mapping[str, Array]):
    """Simulated states, controls, shocks and definitions, each of shape ``(periods, agents)``.

    A shock in row t is the one drawn after the choice of period t.

    Attributes
    ----------
    model
        The model that was simulated.
    """

    def __init__(self, record: Record, first: int) -> None:
        self.model, self._record, self._first = record.model, record, first
        model = described(self.model)
        self._names = [*model.space.names, *model.controls, *model.space.shocks, *model.definitions]
        self._known: dict[str, Array] = {}

    @property
    def states(self) -> dict[str, Array]:
        """The states, and ``t`` if the horizon is finite, ready for ``**paths.states``."""
        states = {name: self[name] for name in described(self.model).space.names}
        periods = self._first + np.arange(len(self._record.luck))[:, None]
        return states | {"t": periods} if self.model.horizon else states

    def to_frame(self) -> Any:
        """Return a pandas frame with a column for each name, indexed by period and agent."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas. Install colloc's `data` extra, or run: pip install pandas"
            ) from error
        periods, agents = self._record.luck.shape
        levels = [self._first + np.arange(periods), range(agents)]
        index = pd.MultiIndex.from_product(levels, names=["t", "agent"])
        return pd.DataFrame({name: values.ravel() for name, values in self.items()}, index=index)

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise _UnknownName(f"the paths have no '{name}'. {suggest(name, self._names)}")
        return self._values(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        periods, agents = self._record.luck.shape
        return f"Paths({periods} periods x {agents} agents: {', '.join(self._names)})"

    def _values(self, name: str) -> Array:
        if name not in self._known:
            self._known[name] = read_only(self._compute(name))
        return self._known[name]

    def _compute(self, name: str) -> Array:
        model, record = described(self.model), self._record
        space = model.space
        if name in space.continuous:
            return record.points[space.continuous.index(name), :-1]
        if name in space.discrete:
            return space.discrete[name][space.digits[name][record.cells[:-1]]]
        if name in record.levels:
            return record.levels[name]
        if name in record.digits:
            return (model.space.shocks.get(name) or model.controls[name]).values[
                record.digits[name]
            ]
        if name not in model.definitions:
            return space.discrete[name[5:]][record.digits[name[5:]][1:]]  # next_<chain>
        uses, shape = model.wiring.depends[name], record.luck.shape
        given = {root: self._values(root) for root in uses & model.wiring.varying}
        by_period = model.horizon is not None and "t" in uses
        parts = []
        batches: Any = range(shape[0]) if by_period else [slice(None)]
        for t, rows in enumerate(batches):
            values = {root: array[rows] for root, array in given.items()}
            scope = Scope(
                model.wiring,
                values | {"t": self._first + t} if by_period else values,
                model.constants,
            )
            with np.errstate(all="ignore"):
                value = scope[name]
            parts.append(
                np.broadcast_to(value, record.luck[rows].shape + np.shape(value) * (not given))
            )
        return np.array(parts) if by_period else parts[0]


def record_of(paths: Paths) -> Record:
    """Return the states, choices and luck from which paths are worked out."""
    return paths._record


def history_of(paths: Paths, name: str) -> Array:
    """Return any name of the model's functions, such as a `next_` value, by period and agent."""
    return paths._values(name)


class _UnknownName(ModelError, KeyError):
    """A mapping must raise `KeyError`, which would show its message in quotes."""

    __str__ = ModelError.__str__


def simulate(
    solution: Solution, periods: int, *, agents: int = 1, initial: Any = None, seed: Any = None
) -> Paths:
    """Follow the optimal policy through random shocks.

    Every control is the one that `Solution.policy` gives at that state, so it is feasible. Under
    taste shocks the choice is drawn. A discount is no chance of death: no agent drops out.

    Parameters
    ----------
    periods, agents
        The shape of the result.
    initial
        States by name, each one value or one for each agent; or a stationary `Distribution` to
        draw from. By default a chain is drawn from its stationary distribution, a continuous
        state starts at its middle node, a `Discrete` one at its first value, and ``t`` at 0.
    seed
        A whole number. The same seed gives the same draws whatever the parameters are.

    Examples
    --------
    >>> import colloc as cl
    >>> solution = cl.solve(cl.gallery.income_fluctuation())
    >>> simulate(solution, 100, agents=5, initial={"a": 0}, seed=1)["c"].shape
    (100, 5)
    """
    check_solution(solution, "simulate")
    paths = run(solution, whole(periods, "periods", 1), whole(agents, "agents", 1), initial, seed)
    space = solved(solution).model.space
    for name, axis in zip(space.continuous, space.basis.axes, strict=True):
        slack, x = 0.02 * (axis.upper - axis.lower), paths[name]
        outside = (x < axis.lower - slack) | (x > axis.upper + slack)
        if outside.any():
            warn(
                f"the simulation leaves the domain: '{name}' is outside [{axis.lower:.6g}, "
                f"{axis.upper:.6g}] in {outside.mean():.2%} of observations, where the policy is "
                "extrapolated. Widen the basis."
            )
    return paths


def run(solution: Solution, periods: int, agents: int, initial: Any, seed: Any) -> Paths:
    """Simulate, with checked sizes and no warning."""
    model, stages = solved(solution).model, solved(solution).stages
    record = Record(model, periods, agents)
    first = _draw_luck(record, initial, seed)
    if model.horizon is not None and first + periods > model.horizon:
        raise ModelError(
            f"{periods} periods from t={first} go past the horizon of {model.horizon}. Ask for at "
            f"most {model.horizon - first}."
        )

    def step_by_step(who: slice) -> None:
        for t in range(periods):
            step = advance(stages[(first + t) * bool(model.horizon)], record, slice(t, t + 1), who)
            record.points[:, t + 1, who], record.cells[t + 1, who] = (
                step.points[:, 0],
                step.cells[0],
            )

    long_series = model.horizon is None and agents < _FEW_AGENTS and periods > 100
    with np.errstate(all="ignore"):
        if long_series and (side := table_side(model, periods)):
            fill_series(stages[0], record, side)
        else:
            in_chunks(step_by_step, agents, _AGENTS_AT_A_TIME)
    return Paths(record, first)


def _draw_luck(record: Record, initial: Any, seed: Any) -> int:
    """Fill in the first states and all that is exogenous; return the first period."""
    model, (periods, agents) = described(record.model), record.luck.shape
    space = model.space
    if isinstance(seed, np.random.Generator):
        seed = seed.integers(2**53)
    entropy = np.random.SeedSequence(None if seed is None else whole(seed, "seed", 0)).entropy

    def uniforms(name: str, rows: int) -> Array:
        # Each name has its own stream, which no other part of the model can shift.
        stream = np.random.SeedSequence(entropy, spawn_key=(zlib.crc32(name.encode()),))
        return np.random.default_rng(stream).random((rows, agents))

    if hasattr(initial, "_draw"):
        initial = initial._draw(uniforms(":initial", 1)[0])
    start, undrawn = starting_states(model, initial)
    if len(start.cells) not in (1, agents):
        raise ModelError(
            f"initial has {len(start.cells)} states for agents={agents}. Give as many, or one."
        )
    record.points[:, 0], record.cells[0] = (
        np.reshape(start.points, (-1, len(start.cells))),
        start.cells,
    )
    for name, chain in space.chains.items():
        luck, digits = uniforms(name, periods + 1), record.digits[name]
        digits[0] = space.digits[name][start.cells]
        if name in undrawn:
            digits[0] = np.searchsorted(chain.stationary.cumsum()[:-1], luck[0], side="right")
            record.cells[0] += space.strides[name] * digits[0]
        walk = functools.partial(_walk, chain.matrix.cumsum(axis=1), luck[1:], digits)
        in_chunks(walk, agents, _AGENTS_AT_A_TIME)
    for name, shock in space.shocks.items():
        if has_fixed_probs(shock):
            ends = shock.probs.cumsum()[:-1]
            record.digits[name][:] = np.searchsorted(ends, uniforms(name, periods), side="right")
    if any(model.scales) or not all(has_fixed_probs(shock) for shock in space.shocks.values()):
        record.luck = uniforms(":luck", periods)
    return 0 if start.periods is None else int(start.periods[0])


def _walk(ends: Array, luck: Array, digits: Array, who: slice) -> None:
    run_chain(ends, luck, digits, who.start, who.stop)
