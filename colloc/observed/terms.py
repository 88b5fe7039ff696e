"""The log-likelihood of each case under one solution, and its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision, Solution, solved
from colloc.derivatives.adjoint import pulled_back
from colloc.derivatives.parts import Derivatives, Part
from colloc.derivatives.steps import Direction
from colloc.errors import ModelError
from colloc.model.by_type import node_of
from colloc.model.keys import SURVIVAL, probs_of
from colloc.observed.cases import Cases, Sites
from colloc.observed.density import Density
from colloc.observed.design import Design
from colloc.observed.exogenous import Arrays
from colloc.observed.integration import OverLaw, OverNodes, Slopes
from colloc.observed.rows import UNKNOWN
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Feature(NamedTuple):
    """Something that the density reads, beside the choice values.

    Attributes
    ----------
    level, slopes
        They take a scope and a response, and give it by problem: in a row for each of some draws.
    row, sign
        By case: which of those rows it reads, and whether that counts up, down from one, or not.
    """

    level: Callable[[Any], list[Any]]
    slopes: Callable[[Any], Array]
    row: Any = 0
    sign: Any = 1
    log: bool = False


class Terms:
    """Solves each site's problems at each node of the unobserved shocks, and takes the means.

    Attributes
    ----------
    decisions
        One for each period that has data.
    logs
        By case.
    """

    def __init__(self, solution: Solution, design: Design, cases: Cases, known: Arrays) -> None:
        self._design, self._cases, self._known = design, cases, known
        self._solution = solution
        self._own, self._model = solved(solution), (model := solved(solution).model)
        self._nodes = {key[1]: x for key, x in known.items() if key[0] == "nodes"}
        self._count = next((x.shape[1] for x in self._nodes.values()), 1)
        check_size(cases.count * self._count * model.options, "each row with each draw", "numbers")
        self.decisions = [*map(self._decide, cases.sites)]
        lines = cases.site[:, None] * self._count + np.arange(self._count)
        self._problems = lines[..., None] * model.options + np.arange(model.options)
        self._chosen = lines * model.options + cases.option[:, None]
        self._features = self._list_features()
        values = np.concatenate([best.choice_values for best in self.decisions])[self._problems]
        self._levels = [self._read(feature) for feature in self._features]
        self._table = np.dstack([values, *map(_as_read, self._features, self._levels)])
        scales, deviations = np.split(known["spreads"], [len(model.choices)])
        measured = np.reshape([*cases.measured.values()], (len(deviations), cases.count))
        shape = tuple(map(len, model.choices.values()))
        density = Density(shape, scales, cases.option, measured, deviations)
        self._mean: OverLaw | OverNodes
        if design.integrated:
            self._mean = OverLaw(density, self._table)
        else:
            self._mean = OverNodes(density, self._table, known["weights"][cases.ages])
        self.logs = self._mean.logs + np.log(known["chances"])

    def scores(self, derivatives: Derivatives, moved: Arrays) -> Array:
        """Return the derivatives of the `logs`, given those of what is known without a solve."""

        def of_part(part: Part, some: slice) -> Array:
            responses = [
                part.respond(best, self._drifts(sites, moved, some))
                for best, sites in zip(self.decisions, self._cases.sites, strict=True)
            ]
            found = np.zeros((self._cases.count, some.stop - some.start))
            if self._model.choices:
                found += self._by_choice_value @ np.hstack([x.choice_values for x in responses]).T
            for matrix, feature in zip(self._by_feature, self._features, strict=True):
                slopes = np.concatenate([feature.slopes(own) for own in responses], axis=-1)
                found += matrix @ slopes.reshape(len(slopes), -1).T
            return found.T

        return derivatives.of_each(of_part) + self._through_exogenous(moved)

    def _through_exogenous(self, moved: Arrays) -> Any:
        """Return the part of the scores that needs no derivative of the solution."""
        own, known, found = self._slopes, self._known, np.zeros((1, 1))
        if "spreads" in moved:
            found = found + own.spreads @ moved["spreads"].T
        if "chances" in moved:
            found = found + np.nan_to_num(moved["chances"] / known["chances"]).T
        if "weights" in moved and own.weights is not None:
            growth = np.nan_to_num(moved["weights"] / known["weights"])
            found = found + np.einsum("ck,pck->cp", own.weights, growth[:, self._cases.ages])
        return found

    def _drifts(self, sites: Sites, moved: Arrays, some: slice) -> dict[str, Array]:
        """Return the derivatives of the unobserved shocks in each problem of a period."""
        age, options = sites.t * self._model.by_age, self._model.options
        return {
            name: np.tile(
                moved["nodes", name][some, age].repeat(options, axis=1), len(sites.discrete)
            )
            for name in self._nodes
            if ("nodes", name) in moved
        }

    def pulled_back(
        self, weights: Array, moved: Arrays, directions: list[Direction]
    ) -> Array | None:
        """Return ``weights @ scores`` by an adjoint pass; None if there is none."""
        if self._features and (self._model.intervals or self._model.expectations):
            return None  # Those features move with the policy, and not through choice values alone.
        starts = np.cumsum([best.problem.size for best in self.decisions])[:-1]
        pulls = np.split(weights @ self._by_choice_value, starts)
        others = [
            (weights @ matrix).reshape(-1, sum(map(len, pulls))) for matrix in self._by_feature
        ]
        others = [np.split(x, starts, axis=1) for x in others]

        def direct(k: int, respond: Callable[..., Any]) -> Array:
            response = respond(self._drifts(self._cases.sites[k], moved, slice(None)))
            found = response.choice_values @ pulls[k]
            for feature, own in zip(self._features, others, strict=True):
                found += np.where(own[k] != 0, feature.slopes(response) * own[k], 0.0).sum(
                    axis=(1, 2)
                )
            return found

        found = pulled_back(self._solution, directions, self.decisions, pulls, direct)
        shape = len(weights), len(directions)
        return (
            None
            if found is None
            else found + weights @ np.broadcast_to(self._through_exogenous(moved), shape)
        )

    @cached_property
    def _by_choice_value(self) -> Any:
        """The derivatives of the `logs` in the choice values of all the problems."""
        return self._matrix(self._slopes.features[..., : self._model.options], self._problems, 1)

    def refuse(self, case: int, row: int) -> None:
        """Say why a row has no chance."""
        cases, name = self._cases, self._design.integrated
        at, starts = (
            self._chosen[case, 0],
            np.cumsum([0, *(x.problem.size for x in self.decisions)]),
        )
        k = starts.searchsorted(at, side="right") - 1
        problem = self.decisions[k].problem
        where = problem.describe(np.arange(problem.size) == at - starts[k])
        if self._table[case, :, cases.option[case]].max() == -np.inf:
            raise ModelError(f"row {row} of the data has a choice that is infeasible: {where}.")
        why = "a draw, a move or a measurement that the model rules out"
        why = f"a choice that is best at no value of '{name}', or else {why}" if name else why
        raise ModelError(f"row {row} of the data has {why}: {where}.")

    def _decide(self, sites: Sites) -> Decision:
        space, age = self._model.space, sites.t * self._model.by_age
        given = {name: x.repeat(self._count) for name, x in sites.points.items()}
        given |= {name: np.tile(x[age], len(sites.discrete)) for name, x in self._nodes.items()}
        points = [given[name] for name in [*space.continuous, *space.seen]]
        return self._own.periods[sites.t].decide(points, sites.discrete.repeat(self._count))

    def _list_features(self) -> list[Feature]:
        cases, space = self._cases, self._model.space
        found = [_of(own.name)._replace(log=own.log) for own in self._design.measured.values()]
        for name, nodes in cases.draws.items():
            name = name if name in space.shocks else node_of(name)
            if not has_fixed_probs(space.shocks[name]):
                found.append(_of_probs(name, nodes))
        if (cases.survived != UNKNOWN).any():
            sign = np.where(cases.survived == UNKNOWN, 0, 2 * cases.survived - 1)
            found.append(_of(SURVIVAL)._replace(sign=sign))
        return found

    @cached_property
    def _scopes(self) -> list[Any]:
        return [best.problem.choose(best.positions) for best in self.decisions]

    def _read(self, feature: Feature) -> Array:
        """Return a feature's levels, by case and node."""
        pairs = zip(self._scopes, self.decisions, strict=True)
        rows = [
            [spread(x, (best.problem.size,)) for x in feature.level(own)] for own, best in pairs
        ]
        return np.hstack(rows)[np.reshape(feature.row, (-1, 1)), self._chosen]

    @cached_property
    def _slopes(self) -> Slopes:
        return self._mean.slopes()

    @cached_property
    def _by_feature(self) -> list[Any]:
        size, matrices = sum(best.problem.size for best in self.decisions), []
        for k, (feature, levels) in enumerate(zip(self._features, self._levels, strict=True)):
            slopes = self._slopes.features[..., self._model.options + k]
            slopes = np.where(slopes != 0, slopes / levels, 0.0) if feature.log else slopes
            at = self._chosen + size * np.reshape(feature.row, (-1, 1))
            rows = len(feature.level(self._scopes[0]))
            matrices.append(self._matrix(slopes * np.reshape(feature.sign, (-1, 1)), at, rows))
        return matrices

    def _matrix(self, entries: Array, columns: Array, rows: int) -> Any:
        """Return a sparse matrix from the cases to so many `rows` of all the problems."""
        from scipy import sparse

        kept, size = entries != 0, rows * sum(best.problem.size for best in self.decisions)
        starts = np.r_[0, kept.reshape(len(kept), -1).sum(axis=1).cumsum()]
        return sparse.csr_array((entries[kept], columns[kept], starts), shape=(len(kept), size))


def _of(key: Any) -> Feature:
    return Feature(lambda scope: [scope[key]], lambda response: response.quantity(key)[:, None])


def _of_probs(name: str, nodes: Array) -> Feature:
    return Feature(
        lambda scope: scope[probs_of(name)], lambda response: response.probs(name), nodes
    )


def _as_read(feature: Feature, levels: Array) -> Array:
    sign = np.reshape(feature.sign, (-1, 1))
    return np.log(levels) if feature.log else np.where(sign, (sign < 0) + sign * levels, 1.0)
