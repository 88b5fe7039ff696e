"""The density of a case once all that the agent saw is known, and its derivatives.

It is a function of some *features*, a row each: the value of each option, then what each column
measures, and then the chance of each outcome that a function gives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.support.arrays import Array


class Parts(NamedTuple):
    """At some points: the log probability of the choice, the errors in deviations, and the rest."""

    choice: Array
    errors: Array
    rest: Array

    @property
    def total(self) -> Array:
        """The log density."""
        return np.fmax(self.choice - (self.errors**2).sum(axis=0) / 2 + self.rest, -np.inf)


class Density(NamedTuple):
    """That function. Each point belongs to a `case`.

    Attributes
    ----------
    shape, scales
        The size and the taste scale of each discrete choice. With none positive, the choice is
        taken to be the one that is made.
    measured, deviations
        By column and case, with nan where it is missing; and each column's standard deviation.
    """

    shape: tuple[int, ...]
    scales: Array
    option: Array
    measured: Array
    deviations: Array

    @property
    def options(self) -> int:
        """The number of combinations of the discrete choices."""
        return int(np.prod(self.shape))

    def parts(self, features: Array, case: Array) -> Parts:
        """Return the parts of the log density."""
        values, levels, chances = self._split(features)
        choice, shown = np.zeros(len(case)), self.measured[:, case]
        if self.scales.any():
            logs = self._nests(values)
            chosen = self.option[case], np.arange(len(case))
            each = (x[chosen[0] // (self.options // len(x)), chosen[1]] for x in logs)
            choice = sum(each, choice)
        known = ~np.isnan(shown)
        errors = np.where(known, (shown - levels) / self.deviations[:, None], 0.0)
        rest = np.log(chances).sum(axis=0) - np.log(np.sqrt(2 * np.pi) * self.deviations) @ known
        return Parts(choice, errors, rest)

    def slopes(self, features: Array, case: Array) -> tuple[Array, Array]:
        """Return its derivatives in the features, and in the scales and deviations."""
        values, levels, chances = self._split(features)
        by_value, by_scale = np.zeros(values.shape), np.zeros((len(self.scales), len(case)))
        if self.scales.any():
            by_value = self._of_choice(values, case, by_scale)
        shown, deviations = self.measured[:, case], self.deviations[:, None]
        errors = (shown - levels) / deviations
        by_level, by_deviation = (
            np.where(np.isnan(shown), 0.0, [errors, errors**2 - 1]) / deviations
        )
        return np.vstack([by_value, by_level, 1 / chances]), np.vstack([by_scale, by_deviation])

    def _split(self, features: Array) -> list[Array]:
        return np.split(features, np.cumsum([self.options, len(self.measured)]))

    def _nests(self, values: Array) -> list[Array]:
        """Return the log probability of each alternative within its nest, the outermost first."""
        logs = []
        for size, scale in zip(self.shape[::-1], self.scales[::-1], strict=True):
            nests = values.reshape(-1, size, values.shape[-1])
            top = nests.max(axis=1, keepdims=True)
            odds = np.fmax((nests - top) / scale, -np.inf)
            total = np.log(np.exp(odds).sum(axis=1, keepdims=True))
            logs.append(np.fmax(odds - total, -np.inf).reshape(len(values), -1))
            values = (top + scale * total)[:, 0]
        return logs[::-1]

    def _of_choice(self, values: Array, case: Array, by_scale: Array) -> Array:
        """Differentiate ``log p = (value - inclusive) / scale``, from the outermost nest in."""
        pull, taken = np.zeros((1, len(case))), np.ones((1, len(case)))
        for k, (logs, size) in enumerate(zip(self._nests(values), self.shape, strict=True)):
            scale, chances = self.scales[k], np.exp(logs)
            on_inclusive = (pull - taken / scale).repeat(size, axis=0)
            taken = np.arange(len(logs))[:, None] == self.option[case] // (
                self.options // len(logs)
            )
            logs = np.where(logs > -np.inf, logs, 0.0)
            by_scale[k] = -(logs * (taken / scale + on_inclusive * chances)).sum(axis=0)
            pull = taken / scale + on_inclusive * chances
        return pull
