"""The nested-fixed-point likelihood of observed discrete choices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.bellman.decision import Decision
from colloc.errors import ModelError, suggest
from colloc.estimation.criterion import Criterion
from colloc.estimation.data import Table
from colloc.estimation.derivatives import Part
from colloc.estimation.observed import log_chances
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import Method, one_of
from colloc.model.model import Model, described
from colloc.solution.query import by_period, check_reachable
from colloc.solution.solution import solved
from colloc.support.arrays import Array


class Likelihood(Criterion):
    """Minus the log-likelihood of observed choices, as a function of the `free` parameters.

    Pass it to `estimate`, or to any minimiser: ``minimize(f, f.start, jac=f.gradient)``.

    Parameters
    ----------
    model
        Each of its `Choice` controls needs a positive `taste_scale`.
    data
        A pandas frame, a dictionary of arrays, or the result of `simulate`, with a column for
        each state and each choice, and ``t`` if the horizon is finite. A Markov state is matched
        to its position in the chain of `model`.
    free
        The names of the parameters to estimate.
    shocks
        Shocks whose draws are observed too, and add their probabilities to the likelihood. The
        choice is conditional on those that are states, and is averaged over them if they are not
        named here.
    method, penalty
        How to solve, and the value where that fails; `failures` counts those places.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.gallery.bus_engine()
    >>> data = cl.simulate(cl.solve(model), 100, agents=50, seed=0)
    >>> f = Likelihood(model, data, free=["replacement_cost", "theta"])
    >>> f.scores(f.start).shape
    (5000, 2)
    """

    def __init__(
        self,
        model: Model,
        data: Any,
        free: Sequence[str],
        *,
        shocks: Sequence[str] = (),
        method: Method = DEFAULT_METHOD,
        penalty: float = 1e10,
    ) -> None:
        super().__init__(model, free, method, penalty)
        own = described(model)
        if not (own.scales and all(own.scales)):
            raise ModelError(
                "Likelihood needs a model whose every Choice has a positive taste_scale: without "
                "one, all but the best choice have probability zero. Add one, or use Moments."
            )
        named, space = [shocks] if isinstance(shocks, str) else list(shocks), own.space
        for name in set(named) - {*space.shocks, *space.seen}:
            raise ModelError(
                f"the model has no shock '{name}'. {suggest(name, [*space.shocks, *space.seen])}"
            )
        self._shocks, seen = (
            [n for n in named if n in space.shocks],
            [n for n in space.seen if n in named],
        )
        if 0 < len(seen) < len(space.seen) or any(space.draws.get(n) != (n,) for n in self._shocks):
            raise ModelError(
                "`shocks` must name all of the shocks that are seen first or none, and no other "
                "that is drawn together with another."
            )
        # Then the choices at the nodes are those in every state that the data can have.
        self._finite = not (space.continuous or own.intervals or model.horizon or seen)

        table = Table(data)
        choices = [table.positions(name, values) for name, values in own.choices.items()]
        option = np.ravel_multi_index(choices, [len(values) for values in own.choices.values()])
        periods = table.positions("t", np.arange(model.horizon)) if model.horizon else 0 * option

        def located(t: int, rows: Any) -> tuple[list[Array], Array]:
            space, part = own.at(t).space, table.part(rows)
            axes = zip(space.continuous, space.basis.axes, strict=True)
            draws = [part.positions(name, space.shocks[name].values) for name in self._shocks]
            points = [part.numbers(name, axis) for name, axis in axes] + [*map(part.numbers, seen)]
            digits = (
                space.strides[first] * part.rows({n: space.discrete[n] for n in names})
                for first, names in space.groups.items()
            )
            return draws + points, sum(digits, 0 * option[rows])

        rest, cells = by_period(periods, located) if own.by_age else located(0, slice(None))
        check_reachable(own, cells, periods)
        # Many observations are alike, so each kind is evaluated once.
        columns = np.broadcast_arrays(periods, cells, option, *rest)
        key = np.zeros(len(option), dtype=np.int64)
        for column in columns:
            position = _ranks(column) if column.dtype.kind == "f" else column
            key = key * (position.max() + 1) + position
            key = _ranks(key) if key.max() > 2**31 else key
        self._kind = _ranks(key)
        self._counts = np.bincount(self._kind)
        example = np.empty(len(self._counts), dtype=np.int64)
        example[self._kind] = np.arange(len(key))
        self._kinds = np.column_stack([column[example] for column in columns])
        self._batches = np.split(
            self._kinds.T.copy(), np.flatnonzero(np.diff(self._kinds[:, 0])) + 1, axis=1
        )

    def contributions(self, params: Any) -> Array:
        """Return the log-likelihood of each observation. A failure raises its error."""
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._logs()[self._kind]

    def scores(self, params: Any) -> Array:
        """Return the gradient of each observation's log-likelihood, a row each."""
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._scores()[self._kind]

    def _value(self) -> float:
        return -float(self._counts @ self._logs())

    def _gradient(self) -> Array:
        return -(self._counts @ self._scores())

    def _information(self) -> Array:
        return (self._scores().T * self._counts) @ self._scores()

    def _covariance(self, params: Array, errors: str | None) -> tuple[Array, Array]:
        one_of("errors", errors, (None, "outer", "hessian", "sandwich"))
        self._move_to(params)
        outer = self._information()
        if errors in (None, "outer"):
            return outer, outer
        # A hundredth of a standard error is a step that suits each parameter.
        steps = np.minimum(0.01 / np.sqrt(np.diag(outer)), 1e-3 * np.abs(params) + 1e-6)
        columns = []
        for step in np.diag(steps):
            ends = [self.scores(params + sign * step).sum(axis=0) for sign in (-1, 1)]
            columns.append((ends[0] - ends[1]) / (2 * step.sum()))
        hessian = (np.array(columns) + np.array(columns).T) / 2
        return hessian, hessian if errors == "hessian" else outer

    def _observed(self) -> list[tuple[Decision, Array, dict[str, Array]]]:
        """Return each period's decision, the problems that were chosen in it, and their draws."""

        def work() -> list[tuple[Decision, Array, dict[str, Array]]]:
            own, found = solved(self._solved()), []
            for batch in self._batches:
                t, cells, option, *draws = batch[: 3 + len(self._shocks)].astype(np.int64)
                if self._finite:
                    best, rows = own.final_step().best, cells
                else:
                    points = list(batch[3 + len(draws) :].astype(float))
                    d = len(own.model.space.continuous)
                    kinds = zip(points[d:], own.model.space.seen.values(), strict=False)
                    points[d:] = [x.astype(values.dtype) for x, values in kinds]
                    best, rows = own.stages[t[0]].decide(points, cells), np.arange(len(cells))
                at = rows * (best.problem.size // len(best.best)) + option
                found.append((best, at, dict(zip(self._shocks, draws, strict=True))))
            return found

        return self._once("observed", work)

    def _logs(self) -> Array:
        def work() -> Array:
            parts: list[Array] = []
            for best, at, draws in self._observed():
                draws_seen = np.arange(0, best.problem.per_state, best.problem.model.options)
                if (worths := best.worths[at + draws_seen[:, None]].max(axis=0)).min() == -np.inf:
                    kind = worths.argmin()
                    where = best.problem.describe(np.arange(best.problem.size) == at[kind])
                    row = np.flatnonzero(self._kind == sum(map(len, parts)) + kind)[0]
                    raise ModelError(
                        f"row {row} of the data has a choice that is infeasible: {where}."
                    )
                parts.append(log_chances(best, at, draws))
            return np.concatenate(parts)

        return self._once("logs", work)

    def _scores(self) -> Array:
        def slopes(part: Part) -> Array:
            periods = [
                part.respond(best).log_chances(at, draws) for best, at, draws in self._observed()
            ]
            return np.concatenate(periods, axis=1)

        self._logs()  # It refuses data that are infeasible.
        return self._once("scores", lambda: self._derivatives()(slopes))


def _ranks(column: Array) -> Array:
    """Return the position of each entry among the distinct ones, in their order."""
    if column.dtype.kind == "i" and column.max() < len(column):
        return (np.bincount(column) > 0).cumsum()[column] - 1  # Counting is quicker than sorting.
    return np.unique(column, return_inverse=True)[1]
