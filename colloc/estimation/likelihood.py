"""The nested-fixed-point likelihood of observed discrete choices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.core import (
    DEFAULT_METHOD,
    Decision,
    Method,
    Solution,
    by_period,
    check_reachable,
    solved,
)
from colloc.errors import ModelError, one_of, suggest
from colloc.estimation.criterion import Criterion
from colloc.estimation.data import Table
from colloc.estimation.derivatives import Part
from colloc.estimation.mixture import Mixture, hidden_types, type_offsets
from colloc.estimation.observed import log_chances
from colloc.estimation.sample import Sample, read_sample
from colloc.estimation.steps import on_both_sides
from colloc.model.model import Model, described
from colloc.support.arrays import Array


class Likelihood(Criterion):
    """Minus the log-likelihood of observed choices, as a function of the `free` parameters.

    Pass it to `estimate`, or to any minimiser: ``minimize(f, f.start, jac=f.gradient)``.

    Parameters
    ----------
    model
        Each of its `Choice` controls needs a positive `taste_scale`.
    data
        A frame (pandas, polars or Arrow), a record array, a dictionary of arrays or the result
        of `simulate`, with a column for each state and each choice, and ``t`` if the horizon is
        finite. A Markov state is matched to its position in the chain of `model`.
    free
        The names of the parameters to estimate.
    shocks
        Shocks whose draws are observed too, and add their probabilities to the likelihood. The
        choice is conditional on those that are states, and is averaged over them if they are not
        named here.
    weights
        The weight of each row: a column's name, or an array. They are sampling weights, unless
        `estimate` is given ``errors="outer"`` or ``"hessian"``, which take them as counts.
    panel
        The column that tells whose row it is; in a simulation, ``"agent"``. Each individual is
        then one observation, with one weight.
    unobserved
        `Types` that the data do not show. An individual's likelihood is the mean of those of the
        types, weighted by their shares.
    cluster
        The column of the groups within which observations may be dependent, for standard errors.
    method, check
        As for `solve`.
    penalty
        The value where solving fails; `failures` counts those places.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.gallery.bus_engine()
    >>> data = cl.simulate(cl.solve(model), 100, agents=50, seed=0)
    >>> f = Likelihood(model, data, free=["replacement_cost", "theta"])
    >>> f.scores(f.start).shape
    (5000, 2)
    """

    # What a pickle from before there were weights and panels lacks.
    _sample = Sample()
    _mixture: Mixture | None = None

    def __init__(
        self,
        model: Model,
        data: Any,
        free: Sequence[str],
        *,
        shocks: Sequence[str] = (),
        weights: Any = None,
        panel: Any = None,
        unobserved: Sequence[str] = (),
        cluster: Any = None,
        method: Method = DEFAULT_METHOD,
        penalty: float = 1e10,
        check: str | None = "mend",
    ) -> None:
        super().__init__(model, free, method, penalty, check)
        own = described(self._traced)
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

        table, hidden = Table(data), hidden_types(own, unobserved, self._shocks, panel is not None)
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
                if first not in hidden
            )
            return draws + points, sum(digits, 0 * option[rows])

        rest, discrete = by_period(periods, located) if own.by_age else located(0, slice(None))
        self._sample = sample = read_sample(table, weights, panel, cluster)
        # Each row stands once for each type that it may be of.
        discrete = discrete + type_offsets(own, hidden)
        columns = [x.ravel() for x in np.broadcast_arrays(periods, discrete, option, *rest)]
        check_reachable(own, columns[1], columns[0])
        self._kind, kinds = _alike(columns)
        self._batches = np.split(kinds, np.flatnonzero(np.diff(kinds[0])) + 1, axis=1)
        if sample.individuals is None:
            self._counts: Array = np.bincount(self._kind, sample.weights)
        else:
            self._mixture = Mixture(hidden, self._kind.reshape(discrete.shape), sample)
            self._counts = np.ones(len(sample.names)) if sample.weights is None else sample.weights

    def contributions(self, params: Any) -> Array:
        """Return the log-likelihood of each observation, unweighted. A failure raises its error.

        With a `panel` they are the individuals', in the sorted order of their identifiers.
        """
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._each(self._distinct_logs())

    def scores(self, params: Any) -> Array:
        """Return the gradient of each of the `contributions`, a row each."""
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._each(self._distinct_scores())

    def _value(self) -> float:
        return -float(self._counts @ self._distinct_logs())

    def _gradient(self) -> Array:
        return -(self._counts @ self._distinct_scores())

    def _information(self) -> Array:
        scores = self._distinct_scores()
        return (scores.T * self._counts) @ scores

    def _yardstick(self, value: float) -> float:
        weights = self._sample.weights
        return 1.0 if weights is None else float(weights @ weights / weights.sum())

    def _covariance(self, params: Array, errors: str | None) -> tuple[Array, Array]:
        sample = self._sample
        if sample.clusters is not None:
            one_of("errors, with a cluster,", errors, (None, "sandwich"))
        one_of("errors", errors, (None, "outer", "hessian", "sandwich"))
        plain = sample.weights is None and sample.clusters is None
        errors = errors or ("outer" if plain else "sandwich")
        self._move_to(params)
        outer = self._information()
        if errors == "outer":
            return outer, outer
        meat = sample.variance(self.scores(params))
        # A hundredth of a standard error is a step that suits each parameter.
        steps = 0.01 * np.sqrt(self._yardstick(0.0) / np.diag(outer))
        steps = np.minimum(steps, 1e-3 * np.abs(params) + 1e-6)
        hessian = np.array([self._bend(params, k, step) for k, step in enumerate(steps)])
        hessian = (hessian + hessian.T) / 2
        return hessian, hessian if errors == "hessian" else meat

    def _warn_of(self, solution: Solution) -> None:
        self._sample.warn_of_few_clusters(len(self.free))

    def _bend(self, params: Array, k: int, step: float) -> Array:
        """Return the derivative of the gradient in the `k`-th parameter."""

        def gradient(place: float) -> Array:
            self._move_to(np.where(np.arange(len(params)) == k, place, params))
            return self._gradient()

        above, below, width = on_both_sides(self.free[k], params[k], step, gradient)
        return (above - below) / width

    def _each(self, distinct: Array) -> Array:
        return distinct.copy() if self._mixture else distinct[self._kind]

    def _distinct_logs(self) -> Array:
        """Return the log-likelihood of each individual, or else of each kind of row."""
        if self._mixture is None:
            return self._logs()
        return self._mixture.logs(self._model_now(), self._logs())

    def _distinct_scores(self) -> Array:
        if (mixture := self._mixture) is None:
            return self._scores()
        return self._once(
            "mixed",
            lambda: mixture.scores(self._model_now(), self.free, self._logs(), self._scores()),
        )

    def _observed(self) -> list[tuple[Decision, Array, dict[str, Array]]]:
        """Return each period's decision, the problems that were chosen in it, and their draws."""

        def work() -> list[tuple[Decision, Array, dict[str, Array]]]:
            own, found = solved(self._solved()), []
            for batch in self._batches:
                t, discrete, option, *draws = batch[: 3 + len(self._shocks)].astype(np.int64)
                if self._finite:
                    best, rows = own.final_step().best, discrete
                else:
                    points = list(batch[3 + len(draws) :].astype(float))
                    d = len(own.model.space.continuous)
                    kinds = zip(points[d:], own.model.space.seen.values(), strict=False)
                    points[d:] = [x.astype(values.dtype) for x, values in kinds]
                    best = own.periods[t[0]].decide(points, discrete)
                    rows = np.arange(len(discrete))
                at = rows * (best.problem.size // len(best.best)) + option
                found.append((best, at, dict(zip(self._shocks, draws, strict=True))))
            return found

        return self._once("observed", work)

    def _logs(self) -> Array:
        def work() -> Array:
            logs, possible = [], []
            for best, at, draws in self._observed():
                draws_seen = np.arange(0, best.problem.per_state, best.problem.model.options)
                possible.append(best.choice_values[at + draws_seen[:, None]].max(axis=0) != -np.inf)
                logs.append(np.where(possible[-1], log_chances(best, at, draws), -np.inf))
            self._refuse_infeasible(np.concatenate(possible))
            return np.concatenate(logs)

        return self._once("logs", work)

    def _refuse_infeasible(self, possible: Array) -> None:
        """Name a row whose choice no type can make."""
        if possible.all():
            return
        kinds = self._kind.reshape(self._mixture.types if self._mixture else 1, -1)
        for row in np.flatnonzero(~possible[kinds].any(axis=0))[:1]:
            kind = kinds[0, row]
            for best, at, _ in self._observed():
                if 0 <= kind < len(at):
                    where = best.problem.describe(np.arange(best.problem.size) == at[kind])
                    raise ModelError(
                        f"row {row} of the data has a choice that is infeasible: {where}."
                    )
                kind -= len(at)

    def _scores(self) -> Array:
        def slopes(part: Part) -> Array:
            periods = [
                part.respond(best).log_chances(at, draws) for best, at, draws in self._observed()
            ]
            return np.concatenate(periods, axis=1)

        self._logs()  # It refuses data that are infeasible.
        return self._once("scores", lambda: self._derivatives()(slopes))


def _alike(columns: list[Array]) -> tuple[Array, Array]:
    """Return each row's kind, and the columns of the kinds, so that each is evaluated once."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        position = _ranks(column) if column.dtype.kind == "f" else column
        key = key * (position.max() + 1) + position
        key = _ranks(key) if key.max() > 2**31 else key
    kind = _ranks(key)
    example = np.empty(kind.max() + 1, dtype=np.int64)
    example[kind] = np.arange(len(key))
    return kind, np.array([column[example] for column in columns])


def _ranks(column: Array) -> Array:
    """Return the position of each entry among the distinct ones, in their order."""
    if column.dtype.kind == "i" and column.max() < len(column):
        return (np.bincount(column) > 0).cumsum()[column] - 1  # Counting is quicker than sorting.
    return np.unique(column, return_inverse=True)[1]
