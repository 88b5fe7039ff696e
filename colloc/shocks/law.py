"""The continuous distribution that a quadrature rule stands for."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.support.arrays import Array


class Law(NamedTuple):
    """The name of a family in ``scipy.stats`` with its parameters, or a frozen distribution."""

    family: Any
    parameters: tuple[float, ...]

    def at(self, z: Array) -> Array:
        """Return the quantiles at which a standard normal is `z`, each from its own tail."""
        match self.family, self.parameters:
            case "norm", (mean, sd):
                return mean + sd * z
            case "lognorm", (sd, _, median):
                return median * np.exp(sd * z)
        from scipy.special import ndtr

        frozen = self._frozen()
        return np.where(z < 0, frozen.ppf(ndtr(z)), frozen.isf(ndtr(-z)))

    def log_density(self, x: Array) -> Array:
        """Return the logarithm of the density."""
        return self._frozen().logpdf(x)

    def _frozen(self) -> Any:
        from scipy import stats

        named = isinstance(self.family, str)
        return getattr(stats, self.family)(*self.parameters) if named else self.family
