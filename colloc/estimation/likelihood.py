"""The nested-fixed-point likelihood of observed discrete choices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.bellman.decision import Decision
from colloc.errors import ModelError, suggest
from colloc.estimation.criterion import Criterion
from colloc.estimation.data import Table
from colloc.estimation.nudge import follow_choice, nudge
from colloc.estimation.scores import exact_scores, is_in_the_graph
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import Method, one_of
from colloc.model.model import Model, described
from colloc.shocks.quadrature import has_fixed_probs
from colloc.solution.solution import Solution, solved
from colloc.support.arrays import Array, spread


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
        Shocks whose draws are observed too, and add their probabilities to the likelihood.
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
        self._shocks = [shocks] if isinstance(shocks, str) else list(shocks)
        for name in set(self._shocks) - set(model.shocks):
            raise ModelError(f"the model has no shock '{name}'. {suggest(name, model.shocks)}")
        # Then the choices at the nodes are those in every state that the data can have.
        self._finite = not (own.space.continuous or own.intervals or model.horizon)
        table, space = Table(data), own.space
        choices = [table.positions(name, values) for name, values in own.choices.items()]
        option = np.ravel_multi_index(choices, [len(values) for values in own.choices.values()])
        cells = sum(space.strides[n] * table.positions(n, v) for n, v in space.discrete.items())
        periods = table.positions("t", np.arange(model.horizon)) if model.horizon else 0
        points = [
            table.numbers(n, a) for n, a in zip(space.continuous, space.basis.axes, strict=True)
        ]
        draws = [table.positions(name, model.shocks[name].values) for name in self._shocks]
        # Many observations are alike, so each kind is evaluated once.
        rows = np.column_stack(np.broadcast_arrays(periods, cells, option, *draws, *points))
        key = np.zeros(len(rows), dtype=np.int64)
        for column in rows.T:
            levels, position = np.unique(column, return_inverse=True)
            key = key * len(levels) + position
            key = np.unique(key, return_inverse=True)[1] if key.max() > 2**31 else key
        _, first, self._kind, self._counts = np.unique(key, True, True, True)
        self._kinds = rows[first]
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

    def _states(self, batch: Array) -> tuple[int, list[Array], Array]:
        return (
            int(batch[0, 0]),
            list(batch[3 + len(self._shocks) :].astype(float)),
            batch[1].astype(np.int64),
        )

    def _decisions(self) -> list[Decision]:
        def work() -> list[Decision]:
            stages, last = solved(self._solved()).stages, solved(self._solved()).last_step
            if self._finite and last is not None:
                return [last.best]
            return [
                stages[t].decide(points, cells)
                for t, points, cells in map(self._states, self._batches)
            ]

        return self._once("decisions", work)

    def _logs(self) -> Array:
        return self._once("logs", lambda: self._log_chances(self._decisions()))

    def _scores(self) -> Array:
        def logs(near: Solution) -> Array:
            pairs = zip(self._decisions(), map(self._states, self._batches), strict=True)
            if self._finite:
                stage = solved(near).stages[0]
                return self._log_chances([stage.bellman.maximise(stage.future)])
            return self._log_chances(
                [
                    follow_choice(solved(near).stages[t], best, x, cells)
                    for best, (t, x, cells) in pairs
                ]
            )

        def work() -> Array:
            own, columns = solved(self._solved()), {}
            if exact := [n for n in self.free if self._finite and is_in_the_graph(own.model, n)]:
                self._logs()  # It refuses data that are infeasible.
                cells, option, *digits = self._batches[0][1:].astype(np.int64)
                draws = dict(zip(self._shocks, digits, strict=True))
                scores = exact_scores(own.final_step(), exact, cells, option, draws)
                columns = dict(zip(exact, scores.T, strict=True))
            for name in (name for name in self.free if name not in exact):
                columns[name] = nudge(self._solved(), name).slope(logs)
            return np.column_stack([columns[name] for name in self.free])

        return self._once("scores", work)

    def _log_chances(self, decisions: list[Decision]) -> Array:
        parts: list[Array] = []
        for best, batch in zip(decisions, self._batches, strict=True):
            option, *draws = batch[2 : 3 + len(self._shocks)].astype(np.int64)
            rows = batch[1].astype(np.int64) if self._finite else np.arange(len(option))
            logs, at = (
                best.log_chances(rows, option),
                rows * (best.problem.size // len(best.best)) + option,
            )
            if logs.min() == -np.inf:
                where = best.problem.describe(np.arange(best.problem.size) == at[logs.argmin()])
                row = np.flatnonzero(
                    self._kind == sum(part.size for part in parts) + logs.argmin()
                )[0]
                raise ModelError(f"row {row} of the data has a choice that is infeasible: {where}.")
            for name, digit in zip(self._shocks, draws, strict=True):
                shock = best.problem.model.space.shocks[name]
                if has_fixed_probs(shock):
                    logs = logs + np.log(shock.probs[digit])
                else:
                    chances = best.problem.choose(best.shares)[f":probs:{name}"]
                    logs = logs + np.log(
                        np.array([spread(p, best.worths.shape) for p in chances])[digit, at]
                    )
            parts.append(logs)
        return np.concatenate(parts)
