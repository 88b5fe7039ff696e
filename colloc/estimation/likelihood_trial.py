"""A likelihood at one vector of parameters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.core import Solution, solved
from colloc.errors import ConvergenceError, ModelError, held_warnings, one_of, warn
from colloc.estimation.criterion import SolvedTrial
from colloc.estimation.identification import hessian_of, identified_inverse, is_rounding
from colloc.observed.cases import Cases
from colloc.observed.design import Design
from colloc.observed.exogenous import Arrays, Exogenous
from colloc.observed.filtering import Filter, Lives
from colloc.observed.terms import Terms
from colloc.support.arrays import Array
from colloc.support.caching import cached_property


class Evidence(NamedTuple):
    """The data, laid out. A *unit*, which has a count, is an individual or else a case."""

    design: Design
    cases: Cases
    exogenous: Exogenous
    lives: Lives | None
    counts: Array


class LikelihoodTrial(SolvedTrial):
    """The log-likelihood and the score of each unit, and what follows from those."""

    def __init__(self, objective: Any, x: Array) -> None:
        super().__init__(objective, x)
        self._objective, self._sample = objective, objective._sample
        self._evidence: Evidence = objective._evidence

    @cached_property
    def logs(self) -> Array:
        """The log-likelihood of each unit."""
        cases, logs = self._evidence.cases, self._terms.logs
        if not (logs > -np.inf).all():
            for row in np.flatnonzero(~(self._by_row > -np.inf).any(axis=0))[:1]:
                self._terms.refuse(cases.of_rows[0, row], row)
        if self._evidence.lives is None:
            return logs
        for name in self._sample.names[~(self.filter.logs > -np.inf)][:1]:
            raise ModelError(
                f"the rows of individual {name} have probability zero together, whatever the "
                "type. Check that they belong to one individual."
            )
        return self.filter.logs

    @cached_property
    def scores(self) -> Array:
        """Its gradient."""
        _ = self.logs  # They refuse data that are impossible.
        scores = self._terms.scores(self.derivatives, self._moved)
        if self._evidence.lives is not None:
            scores = self._by_case @ scores + self.filter.scores(self._moved)
        return np.where(is_rounding(scores, np.ones(len(scores)), self.x), 0.0, scores)

    @cached_property
    def filter(self) -> Filter:
        """What the rows of a panel say of its individuals."""
        assert self._evidence.lives is not None
        return Filter(self._evidence.lives, self._by_row, self._known)

    def each(self, by_unit: Array) -> Array:
        """Return what is known by unit for each observation."""
        cases = self._evidence.cases
        return by_unit[cases.of_rows[0]] if self._evidence.lives is None else by_unit.copy()

    @cached_property
    def value(self) -> float:
        """Minus the log-likelihood."""
        return -float(self._evidence.counts @ self.logs)

    @cached_property
    def gradient(self) -> Array:
        """Its gradient, by one adjoint pass if the density reads only choice values."""
        terms, counts, lives = self._terms, self._evidence.counts, self._evidence.lives
        weights = counts if lives is None else counts @ self._by_case
        found = terms.pulled_back(weights, self._moved, self._objective._free.directions)
        if found is None:
            return self.slope
        if lives is not None:
            found = found + counts @ np.broadcast_to(
                self.filter.scores(self._moved), (len(counts), len(found))
            )
        return -found

    @cached_property
    def information(self) -> Array:
        """The outer product of the scores."""
        return (self.scores.T * self._evidence.counts) @ self.scores

    @property
    def slope(self) -> Array:
        """The gradient, from the scores."""
        return -(self._evidence.counts @ self.scores)

    @property
    def yardstick(self) -> float:
        """One, in the units of any weights."""
        weights = self._sample.weights
        return 1.0 if weights is None else float(weights @ weights / weights.sum())

    def covariance(self, errors: str | None) -> tuple[Array, Array]:
        """Return the bread and the meat."""
        sample, outer = self._sample, self.information
        if sample.clusters is not None:
            one_of("errors, with a cluster,", errors, (None, "sandwich"))
        one_of("errors", errors, (None, "outer", "hessian", "sandwich"))
        plain = sample.weights is None and sample.clusters is None
        if (errors := errors or ("outer" if plain else "sandwich")) == "outer":
            return outer, outer
        # A hundredth of a standard error is a step that suits each parameter.
        steps = np.minimum(
            0.01 * np.sqrt(self.yardstick / np.diag(outer)), 1e-3 * np.abs(self.x) + 1e-6
        )
        hessian = hessian_of(self._objective, self, steps)
        return hessian, hessian if errors == "hessian" else sample.variance(self.each(self.scores))

    def conclude(self, errors: Array) -> Solution:
        """Return the checked solution, and warn of too few clusters or too few points."""
        self._sample.warn_of_few_clusters(len(self.x))
        if finer := self._objective._with_more_points(self.x):
            self._warn_of_points(finer[0], finer[1], errors)
        return super().conclude(errors)

    def _warn_of_points(self, finer: Any, names: list[str], errors: Array) -> None:
        """Warn if one Newton step under finer rules would move an estimate by a standard error."""
        shocks = " and ".join(f"'{name}'" for name in names)
        try:
            with held_warnings():
                trial = finer._trial(self.x)
                step = identified_inverse(trial.information)[0] @ (
                    self._evidence.counts @ trial.scores
                )
        except (ModelError, ConvergenceError) as error:
            warn(f"the points of {shocks} could not be checked, since with more of them {error}")
            return
        shifts = np.nan_to_num(np.abs(step) / errors)
        if shifts[k := shifts.argmax()] > 1:
            continuous = len(names) == 1 and not self._evidence.design.integrated
            warn(
                f"the points of {shocks} are too few: under the continuous law, "
                f"'{self._objective._free.labels[k]}' would move by about {step[k]:.3g}, or "
                f"{shifts[k]:.2g} standard errors. Give the model more points"
                + (f", and the Likelihood unobserved={names}." if continuous else ".")
            )

    @cached_property
    def _known(self) -> Arrays:
        return self._evidence.exogenous.at(solved(self.solution).model)

    @cached_property
    def _moved(self) -> Arrays:
        model, directions = solved(self.solution).model, self._objective._free.directions
        return self._evidence.exogenous.slopes(model, self._known, directions)

    @cached_property
    def _terms(self) -> Terms:
        return Terms(self.solution, self._evidence.design, self._evidence.cases, self._known)

    @cached_property
    def _by_row(self) -> Array:
        cases = self._evidence.cases
        return np.where(cases.possible, self._terms.logs[cases.of_rows], -np.inf)

    @cached_property
    def _by_case(self) -> Any:
        """How often each individual is expected to have each case."""
        from scipy import sparse

        cases, lives, posterior = self._evidence.cases, self._evidence.lives, self.filter.posterior
        assert lives is not None
        likely = posterior > 0
        places = np.broadcast_to(lives.individuals, likely.shape)[likely], cases.of_rows[likely]
        return sparse.coo_array((posterior[likely], places), shape=(lives.count, cases.count))
