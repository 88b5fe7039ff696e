"""An economy to first order around its steady state, as a linear map between whole paths."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from colloc.economy.equations import HOUSEHOLD, Argument, Equation
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.households import Households
from colloc.economy.news import News, fake_news
from colloc.errors import ModelError
from colloc.support.arrays import Array
from colloc.support.runtime import check_size

_SINGULAR = 1e-11  # The inverse of a condition number, beyond which no digit of a path is sure.
_KEPT = 3  # Earlier linear maps that a steady state remembers.
_LONG = 300  # Dates over which responses die out, as far as the count of solutions is concerned.


class Linearised:
    """The responses to changes in the parameters `shocks`, over some periods.

    One `like` it, of the same economy and periods, lends what does not depend on the shocks.

    Attributes
    ----------
    size
        The dates that are followed. They go on until the last value of each unknown has reached the
        households, who foresee it. Over those further dates, unknowns rest and targets are free.
    households, news
        For the household's parameters that move; None if none does.
    """

    def __init__(
        self,
        steady: Equilibrium,
        periods: int,
        shocks: Collection[str],
        like: Linearised | None = None,
    ) -> None:
        self.steady, self.periods, self.shocks = steady, periods, frozenset(shocks)
        self._equations = equations = steady.economy._equations
        self.size = periods + equations.delay()
        check_size((len(equations.unknowns) * periods) ** 2, "a path this long", "numbers")
        self.moving = equations.moved_by([*equations.unknowns, *shocks])
        self.inputs = [name for name in equations.household.params if name in self.moving]
        self._slopes: dict[Equation, dict[Argument, float]] = {
            equation: equation.slopes(steady, self.moving)
            for equation in [*equations.definitions.values(), *equations.targets.values()]
        }
        self._factors: tuple[Any, Array, Array] | None = like._factors if like else None
        self.households: Households | None = None
        self.news: News | None = None
        if like is not None and like.inputs == self.inputs:
            self.households, self.news = like.households, like.news
        elif self.inputs:
            self.households = Households(steady._population, self.inputs)
            if equations.outputs:
                self.news = fake_news(self.households, [*equations.outputs.values()], self.size)

    @classmethod
    def of(cls, steady: Equilibrium, periods: int, shocks: Collection[str]) -> Linearised:
        """Return one that has been made before, if it knows these shocks."""
        equations, kept = steady.economy._equations, steady._linearised
        moving = equations.moved_by([*equations.unknowns, *shocks])
        key = periods, frozenset(moving & equations.household.params.keys())
        known = kept.get(key)
        if known is None or not known.shocks >= set(shocks):
            like = known or next((own for own in kept.values() if own.periods == periods), None)
            known = cls(steady, periods, {*shocks, *(known.shocks if known else ())}, like)
            steady._linearised = dict([*kept.items()][-_KEPT:]) | {key: known}
        return known

    def responses(self, shocks: Mapping[str, Array]) -> dict[str, Array]:
        """Return the change in everything that moves, in equilibrium. Paths may be columns."""
        shocks = {name: self._padded(np.asarray(path), 0) for name, path in shocks.items()}
        direct, zero = self.changes(shocks)[1], np.zeros(next(iter(shocks.values())).shape)
        steps = self.solve([direct.get(name, zero) for name in self._equations.targets])
        found = self.changes(shocks | dict(zip(self._equations.unknowns, steps, strict=True)))[0]
        return {name: path[: self.periods] for name, path in found.items()}

    def changes(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the changes in the names, and in the targets, when some paths change as given."""

        def through(output: int, name: int, x: Any) -> Any:
            assert self.news is not None
            return self.news.jacobians[output, name] @ x

        return self._follow(given, _shifted, through)

    def solve(self, gaps: Any) -> Array:
        """Return the change in the unknowns' paths that undoes these in the targets'."""
        from scipy.linalg import lu_solve

        gaps = np.array(gaps, dtype=float)
        if not len(gaps):
            return gaps
        self._factors = self._factors or self._factored()
        (factors, rows, columns), gaps = self._factors, gaps[:, : self.periods]
        flat = (gaps.reshape(len(rows), -1).T / rows).T
        steps = -(lu_solve(factors, flat, check_finite=False).T / columns).T
        return self._padded(steps.reshape(gaps.shape), 1)

    def _padded(self, paths: Array, axis: int) -> Array:
        widths = [(0, (self.size - paths.shape[k]) * (k == axis)) for k in range(paths.ndim)]
        return np.pad(paths, widths)

    def _follow(
        self,
        given: Mapping[str, Any],
        shifted: Callable[[Any, int], Any],
        through: Callable[[int, int, Any], Any],
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Apply the chain rule, in any algebra that can shift a path and pass the household."""
        equations, found = self._equations, dict(given)

        def combined(functions: Mapping[str, Equation]) -> dict[str, Any]:
            sums: dict[str, Any] = {}
            for name, equation in functions.items():
                slopes = self._slopes[equation].items()
                terms = [
                    s * shifted(found[a.name], a.shift) for a, s in slopes if s and a.name in found
                ]
                sums |= {name: sum(terms[1:], terms[0])} if terms else {}
            return sums

        for name in equations.order:
            if name != HOUSEHOLD:
                found |= combined({name: equations.definitions[name]})
            elif moved := [(k, found[n]) for k, n in enumerate(self.inputs) if n in found]:
                for i, aggregate in enumerate(equations.outputs):
                    found[aggregate] = sum(through(i, k, x) for k, x in moved)
        return found, combined(equations.targets)

    def _factored(self) -> tuple[Any, Array, Array]:
        from scipy import sparse
        from scipy.linalg import lapack

        unknowns, targets, size = self._equations.unknowns, [*self._equations.targets], self.periods
        matrix = np.zeros((len(targets), size, len(unknowns), size))
        for k, name in enumerate(unknowns):
            for target, block in self.changes(
                {name: sparse.eye_array(self.size, size, format="csr")}
            )[1].items():
                matrix[targets.index(target), :, k] = (
                    block.toarray() if sparse.issparse(block) else block
                )[:size]
        # Each target and each unknown has units of its own.
        sizes = np.abs(matrix).max(axis=(1, 3))
        rows = sizes.max(axis=1)
        columns = (sizes / np.where(rows > 0, rows, 1.0)[:, None]).max(axis=0)
        for name in np.array(targets)[rows == 0]:
            raise ModelError(f"the system is singular: no unknown moves the target '{name}'.")
        for name in np.array(unknowns)[columns == 0]:
            raise ModelError(f"the system is singular: the unknown '{name}' moves no target.")
        self._check_determinacy()
        rows, columns = rows.repeat(size), columns.repeat(size)
        matrix = matrix.reshape(len(rows), -1) / np.outer(rows, columns)
        norm = np.abs(matrix).sum(axis=0).max()
        lu, pivots, _ = lapack.dgetrf(matrix, overwrite_a=True)
        if not lapack.dgecon(lu, norm)[0] > _SINGULAR:
            raise ModelError(
                f"the system is singular: the targets {targets} do not pin down the paths of "
                f"{unknowns}. One may follow from the others, as by Walras's law, or may be dated "
                "so that the first or last value of an unknown enters none."
            )
        return (lu, pivots), rows, columns

    def _check_determinacy(self) -> None:
        turns = self._winding()
        if turns and self.news is not None and self.periods < _LONG:
            turns = Linearised(self.steady, _LONG, ())._winding()
        if turns > 0:
            raise ModelError(
                "the system is indeterminate: many paths meet the targets and return to rest, as "
                "under a passive monetary rule. Make a rule respond more strongly. Or check the "
                "timing: a rate that clears a market today is paid tomorrow, so households get "
                "its `last_` value."
            )
        if turns < 0:
            raise ModelError(
                "the system has no path that returns to rest: it is explosive, as debt is that no "
                "tax responds to. Add such a rule. Or check the timing, since a stock that is "
                "read only as `last_` cannot clear a market at date 0."
            )

    def _winding(self) -> int:
        """Return how often the determinant of the system's symbol winds round zero.

        Far from date 0 each block is Toeplitz. By Onatski's (2006) criterion, the count is that of
        the free directions among bounded solutions, less that of the conditions they cannot meet.
        """
        unknowns, targets, size = self._equations.unknowns, [*self._equations.targets], self.size
        count = 1 << max(12, (4 * size).bit_length())
        ahead = np.exp(2j * np.pi * np.arange(count // 2 + 1) / count)

        def through(output: int, name: int, x: Array) -> Array:
            assert self.news is not None
            matrix, band = self.news.jacobians[output, name], np.zeros(count)
            band[:size], band[count - size + 1 :] = matrix[-1, ::-1], matrix[:-1, -1]
            return np.fft.rfft(band) * x

        symbol = np.zeros((len(ahead), len(targets), len(unknowns)), complex)
        for k, name in enumerate(unknowns):
            found = self._follow({name: ahead**0}, lambda x, shift: x * ahead**shift, through)[1]
            for target, values in found.items():
                symbol[:, targets.index(target), k] = values
        symbol /= np.abs(symbol).max(axis=(0, 2), keepdims=True) + 1e-300
        symbol /= np.abs(symbol).max(axis=(0, 1), keepdims=True) + 1e-300
        determinant = np.linalg.det(symbol)
        if np.abs(determinant).min() < 1e-12:
            return 0  # A unit root is on the edge. A singular matrix, or a path adrift, will tell.
        # The lower half of the circle mirrors the upper.
        return round(np.angle(determinant[1:] / determinant[:-1]).sum() / np.pi)


def _shifted(path: Any, shift: int) -> Any:
    """Return a path as it is read some periods ahead; beyond its ends nothing has changed."""
    if not shift:
        return path
    if not isinstance(path, np.ndarray):
        from scipy import sparse

        return sparse.eye_array(path.shape[0], k=shift, format="csr") @ path
    moved = np.roll(path, -shift, axis=0)
    moved[-1 if shift > 0 else 0] = 0.0
    return moved
