"""The nested-fixed-point likelihood of observed choices, measurements and moves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from colloc.core import DEFAULT_METHOD, Method
from colloc.errors import ModelError
from colloc.estimation.criterion import Criterion
from colloc.estimation.likelihood_trial import Evidence, LikelihoodTrial
from colloc.estimation.released import likelihood_state
from colloc.estimation.sample import Sample, read_sample
from colloc.model.model import Model, described
from colloc.observed.cases import Cases
from colloc.observed.design import design_of
from colloc.observed.exogenous import Exogenous
from colloc.observed.filtering import Lives, first_rows
from colloc.observed.integration import REACH
from colloc.observed.measured import Measured
from colloc.observed.points import with_more_points
from colloc.observed.rows import read_rows
from colloc.observed.shares import Shares
from colloc.population.data import periods_of
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.table import Table


class Likelihood(Criterion[LikelihoodTrial]):
    """Minus the log-likelihood of observed choices, as a function of the `free` parameters.

    Pass it to `estimate`, or to any minimiser: ``minimize(f, f.start, jac=f.gradient)``.

    Parameters
    ----------
    model
        Each of its `Choice` controls needs a positive `taste_scale`, unless none has one and
        `unobserved` names a continuous shock.
    data
        A frame (pandas, polars or Arrow), a record array, a dictionary of arrays or the result
        of `simulate`, with a column for each state and each choice, and ``t`` if the horizon is
        finite. A Markov state is matched to its position in the chain of `model`.
    free
        The names of the parameters to estimate. An array is free entry by entry.
    shocks
        Shocks whose draws are observed too, and add their probabilities to the likelihood. The
        choice is conditional on those that are states, and is averaged over their points if they
        are not named here. Their own probabilities count if parameters build them.
    weights
        The weight of each row: a column's name, or an array. They are sampling weights, unless
        `estimate` is given ``errors="outer"`` or ``"hessian"``, which take them as counts.
    panel
        The column that tells whose row it is; in a simulation, ``"agent"``. Each individual is
        then one observation, with one weight. Its rows follow ``t``, or else any dates.
    unobserved
        What the data do not show. `Types` make a mixture, and Markov states take the forward
        filter. A shock that is seen first is integrated under its continuous law.
    cluster
        The column of the groups within which observations may be dependent, for standard errors.
    method, check
        As for `solve`.
    penalty
        The value where solving fails; `failures` counts those places.
    observed
        By column, the control or definition that it has `Measured` with an error. A missing entry
        counts for nothing.
    moves
        Whether to add the chances of the observed moves of chains, and of survival. An individual
        whose rows end before the panel does has died, unless a column "survived" tells.
    shares
        A function of parameters and of the columns of an individual's first row, which returns
        the share of each unobserved type.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.gallery.bus_engine()
    >>> data = cl.simulate(cl.solve(model), 100, agents=50, seed=0)
    >>> f = Likelihood(model, data, free=["replacement_cost", "theta"])
    >>> f.scores(f.start).shape
    (5000, 2)
    """

    _sample = Sample()  # What a pickle from before there were weights and panels lacks.
    _shares: Shares | None = None
    _grid = 65  # The points at which a continuous shock's problems are solved.
    _anew = (*Criterion._anew, "_evidence")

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
        observed: Mapping[str, Measured] | None = None,
        moves: bool = False,
        shares: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__(model, free, method, penalty, check)
        own = described(self._traced)
        self._design = design_of(own, shocks, unobserved, observed, moves, panel is not None)
        table = Table(data)
        for name in own.choices:
            table.column(name)  # Messages about lengths compare with this one.
        self._sample = read_sample(table, weights, panel, cluster)
        self._rows = rows = read_rows(own, self._design, table, self._sample.individuals)
        if shares is not None:
            whose = self._sample.individuals
            firsts = rows.periods[:0]
            if whose is not None:
                dates = table.numbers("t") if "t" in table.names else periods_of(own, table, whose)
                firsts = first_rows(dates, whose)
            self._shares = Shares(shares, own, self._design, table, firsts)
        if self._design.integrated:
            self._precision = 1e-7  # Its pieces change with the parameters, by its eighth digit.
        _ = self._settled

    def contributions(self, params: Any) -> Array:
        """Return the log-likelihood of each observation, unweighted. A failure raises its error.

        With a `panel` they are the individuals', in the sorted order of their identifiers.
        """
        return self._ask(params, lambda trial: trial.each(trial.logs))

    def scores(self, params: Any) -> Array:
        """Return the gradient of each of the `contributions`, a row each."""
        return self._ask(params, lambda trial: trial.each(trial.scores))

    def type_probabilities(self, params: Any) -> Array:
        """Return each individual's posterior over the unobserved types, a row each.

        The rows are in the order of `contributions`. Of several `Types`, the last varies fastest.
        """
        if not any(
            p.shares is not None for p in self._design.hidden_in(described(self._traced).space)
        ):
            raise ModelError("no type is unobserved. Name the model's Types in `unobserved`.")
        return self._ask(params, lambda trial: trial.filter.types)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state if "_rows" in state else likelihood_state(state))

    @cached_property
    def _evidence(self) -> Evidence:
        model, design, whose = described(self._traced), self._design, self._sample.individuals
        cases, standard = Cases(model, design, self._rows), np.linspace(-REACH, REACH, self._grid)
        exogenous, weights = (
            Exogenous(model, design, cases, self._shares, standard),
            self._sample.weights,
        )
        if whose is None:
            return Evidence(design, cases, exogenous, None, np.bincount(cases.of_rows[0], weights))
        lives = Lives(model, design, self._rows, cases, whose)
        return Evidence(
            design, cases, exogenous, lives, np.ones(lives.count) if weights is None else weights
        )

    def _new_trial(self, x: Array) -> LikelihoodTrial:
        return LikelihoodTrial(self, x)

    def _with_more_points(self, x: Array) -> tuple[Self, list[str]] | None:
        """Return the likelihood whose unobserved shocks have finer rules, and their names."""
        names = [
            name for name in described(self._traced).space.laws if name not in self._design.seen
        ]
        if not names or self._check is None:
            return None
        other = self._settled_at(x)
        other._traced, other._grid = with_more_points(self._traced, names), 2 * self._grid - 1
        return other, names
