"""How moments are matched, which of them identify which parameter, and whether they agree."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from colloc.estimation.identification import FLAT, identified_inverse
from colloc.support.arrays import Array
from colloc.support.display import Printable


@dataclasses.dataclass(frozen=True, repr=False)
class MomentFit(Printable):
    """The moments at an estimate. Printed, it is a table.

    Attributes
    ----------
    names, targets, values, standard_errors
        Each moment's label or number, its target, its value in the model, and the deviation of
        its gap.
    sensitivity
        By parameter, the change in its estimate for a unit rise in each target. These are the
        rows of Andrews, Gentzkow and Shapiro's ``(G'WG)⁻¹ G'W``, where G is the Jacobian.
    statistic, degrees_of_freedom, p_value
        The test of over-identification, which is chi-squared whatever the weights are. Without
        a `covariance`, or a moment to spare, the p-value is nan.
    """

    names: list[Any]
    targets: Array
    values: Array
    standard_errors: Array
    sensitivity: dict[str, Array]
    statistic: float
    degrees_of_freedom: int
    p_value: float

    def __repr__(self) -> str:
        known = bool(np.isfinite(self.standard_errors).all())
        columns = {"target": self.targets, "model": self.values}
        columns |= {"std. error": self.standard_errors} if known else {}
        unit = self.standard_errors if known else 1.0
        columns |= {f"on {name}": row * unit for name, row in self.sensitivity.items()}
        names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in self.names]
        width = max(9, *map(len, names))
        lines = [f"{name:<{width}}" for name in ["moment", *names]]
        for k, (title, column) in enumerate(columns.items()):
            cells = [title, *(f"{x:.{5 if k < 2 else 3}g}" for x in column)]
            lines = [
                a + b.rjust(max(12, len(title) + 2)) for a, b in zip(lines, cells, strict=True)
            ]
        rise = "one standard error" if known else "one"
        lines.append(f"on: the change in that estimate if the target rises by {rise}")
        if np.isfinite(self.p_value):
            lines.append(
                f"over-identification: chi-squared({self.degrees_of_freedom}) = "
                f"{self.statistic:.4g}, p = {self.p_value:.3g}"
            )
        return "\n".join(lines)


def sensitivity_matrix(jacobian: Array, weights: Array) -> Array:
    """Return the derivatives of the estimates in the targets; nan for what is not identified."""
    inverse, lost = identified_inverse(jacobian.T @ weights @ jacobian)
    return np.where(lost[:, None], np.nan, inverse @ jacobian.T @ weights)


def over_identification(gap: Array, jacobian: Array, noise: Array) -> tuple[float, int, float]:
    """Return the statistic, its degrees of freedom and its p-value.

    The combinations of the gap that no parameter moves are the same for any weights, and have
    a known covariance. With the optimal weights their statistic is Hansen's J.
    """
    from scipy.linalg import null_space
    from scipy.special import chdtrc

    unit = np.sqrt(np.diag(noise))
    unit = np.where(unit > 0, unit, 1.0)
    slopes = jacobian / unit[:, None]
    lengths = np.linalg.norm(slopes, axis=0)
    spare = null_space((slopes / np.where(lengths > 0, lengths, 1.0)).T, np.sqrt(FLAT)).T / unit
    variances, axes = np.linalg.eigh(spare @ noise @ spare.T)
    # A moment that the others imply, as the last bar of a histogram, adds no degree of freedom.
    kept = variances > 1e-10
    statistic, degrees = (
        float(((spare @ gap @ axes[:, kept]) ** 2 / variances[kept]).sum()),
        kept.sum(),
    )
    return statistic, int(degrees), float(chdtrc(degrees, statistic)) if degrees else np.nan
