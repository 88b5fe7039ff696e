"""How the observations were sampled: their weights, whose they are, and their clusters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError, warn
from colloc.support.arrays import Array
from colloc.support.table import Table


class Sample(NamedTuple):
    """The design of a sample. An observation is an individual in a panel, and else a row.

    Attributes
    ----------
    weights, clusters
        Each observation's weight, and the number of its cluster.
    individuals, names
        The number of each row's individual, and each individual's identifier.
    """

    weights: Array | None = None
    clusters: Array | None = None
    individuals: Array | None = None
    names: Any = ()

    def variance(self, scores: Array) -> Array:
        """Estimate the variance of the weighted sum of the observations' scores."""
        scores = scores if self.weights is None else scores * self.weights[:, None]
        if self.clusters is None:
            return scores.T @ scores
        sums = np.array([np.bincount(self.clusters, column) for column in scores.T])
        count = _with_weight(self.clusters, self.weights)
        # The sums add up to zero at the estimate, which costs one degree of freedom.
        return sums @ sums.T * count / (count - 1)

    def warn_of_few_clusters(self, parameters: int) -> None:
        """Warn if the clusters cannot show the variance in every direction."""
        if self.clusters is None:
            return
        if (count := _with_weight(self.clusters, self.weights)) <= parameters:
            warn(
                f"{count} clusters are too few for the standard errors of {parameters} "
                "parameters, which come out too small. Use smaller clusters."
            )


def read_sample(table: Table, weights: Any, panel: Any, cluster: Any) -> Sample:
    """Read the design from the columns that are named or given."""
    names: Any = ()
    individuals = clusters = None
    if panel is not None:
        table, panel = table.including("panel", panel)
        names, individuals = table.identifiers(panel)

    def by_observation(name: str, values: Array, shown: Array) -> Array:
        if individuals is None:
            return values
        own = values[np.unique(individuals, return_index=True)[1]]
        fault = f"not that of the first row with the same '{panel}'. Give each individual one"
        table.refuse(name, shown, values != own[individuals], fault)
        return own

    if weights is not None:
        table, name = table.including("weights", weights)
        x = table.numbers(name)
        table.refuse(name, x, ~((x >= 0) & (x < np.inf)), "negative or infinite. Mend or drop it")
        if not x.any():
            raise ModelError(f"the column '{name}' is zero in every row. Give some rows weight.")
        weights = by_observation(name, x, x)
    if cluster is not None:
        table, name = table.including("cluster", cluster)
        distinct, at = table.identifiers(name)
        clusters = by_observation(name, at, distinct[at])
        if _with_weight(clusters, weights) < 2:
            raise ModelError(f"the column '{name}' makes one cluster. Standard errors need many.")
    return Sample(weights, clusters, individuals, names)


def _with_weight(clusters: Array, weights: Array | None) -> int:
    return int(np.count_nonzero(np.bincount(clusters, weights)))
