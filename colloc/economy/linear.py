"""An economy to first order around its steady state, as a linear map between whole paths."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from colloc.economy.arguments import Argument
from colloc.economy.equations import HOUSEHOLD, Equation
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.households import Households
from colloc.economy.news import News, fake_news
from colloc.economy.system import System, winding
from colloc.economy.unit_roots import Drift, drift_of
from colloc.errors import ModelError
from colloc.support.arrays import Array
from colloc.support.runtime import check_size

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
        Those with a unit root rest where they have come to.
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
        check_size((len(equations.unknowns) * periods) ** 2, "a path this long", "numbers")
        self.moving = equations.moved_by([*equations.unknowns, *shocks])
        self.inputs = [name for name in equations.household.params if name in self.moving]
        self._slopes = equations.slopes(steady, self.moving)
        self._neutral = drift_of(equations, self._slopes, steady.economy.unknowns)
        self.size = periods + max(equations.delay(), bool(self._neutral.pins))
        like = like if like and like.size == self.size else None
        self._solver: tuple[System, Drift] | None = like._solver if like else None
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

    @property
    def drifting(self) -> frozenset[str]:
        """The names that may end anywhere."""
        return self._solved()[1].names if self._equations.unknowns else frozenset()

    @property
    def ends_at_rest(self) -> bool:
        """Whether the unknowns are put at rest at the last date, and not found to be near it."""
        return bool(self._equations.unknowns) and self._solved()[0].is_tall

    def forget_system(self) -> None:
        """Drop the factors that were lent by one with other equations."""
        self._solver = None

    def warn_of_jumps(self) -> None:
        """Say if the households have no derivative in some input."""
        if self.news is not None:
            self.news.warn_of_jumps()

    def responses(self, shocks: Mapping[str, Array]) -> dict[str, Array]:
        """Return the change in everything that moves, in equilibrium. Paths may be columns."""
        shocks = {name: self._padded(np.asarray(path)) for name, path in shocks.items()}
        zero, targets = np.zeros(next(iter(shocks.values())).shape), self._equations.targets
        direct = self.changes(shocks)[1]
        steps = self.solve([direct.get(name, zero) for name in targets])
        found, left = self.changes(shocks | dict(zip(self._equations.unknowns, steps, strict=True)))
        self.check_met([left.get(name, zero) for name in targets], steps)
        return {name: path[: self.periods] for name, path in found.items()}

    def changes(
        self, given: Mapping[str, Any], drifting: Collection[str] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the changes in the names, and in the targets, when some paths change as given."""
        stays = self.drifting if drifting is None else drifting

        def through(output: int, name: int, x: Any) -> Any:
            assert self.news is not None
            return self.news.jacobians[output, name] @ x

        return self._follow(given, lambda x, a: _shifted(x, a.shift, a.name in stays), through)

    def solve(self, gaps: Any) -> Array:
        """Return the change in the unknowns' paths that undoes these in the targets'."""
        gaps = np.array(gaps, dtype=float)
        if not len(gaps):
            return gaps
        system, drift = self._solved()
        steps = system.solve(gaps)
        ends = np.tensordot(drift.projection, steps[:, -1:], 1)
        return np.concatenate([steps, ends.repeat(self.size - system.free, axis=1)], axis=1)

    def check_met(self, gaps: Any, moves: Array) -> None:
        """Refuse `moves` of the unknowns that are the best there are, and yet leave gaps."""
        if self.ends_at_rest:
            self._solved()[0].check_met(np.array(gaps), moves)

    def _padded(self, path: Array) -> Array:
        return np.pad(path, [(0, self.size - len(path)), *[(0, 0)] * (path.ndim - 1)])

    def _follow(
        self,
        given: Mapping[str, Any],
        shifted: Callable[[Any, Argument], Any],
        through: Callable[[int, int, Any], Any],
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Apply the chain rule, in any algebra that can shift a path and pass the household."""
        equations, found = self._equations, dict(given)

        def combined(functions: Mapping[str, Equation]) -> dict[str, Any]:
            sums: dict[str, Any] = {}
            for name, equation in functions.items():
                slopes = self._slopes[equation].items()
                terms = [s * shifted(found[a.name], a) for a, s in slopes if s and a.name in found]
                sums |= {name: sum(terms[1:], terms[0])} if terms else {}
            return sums

        for name in equations.order:
            if name != HOUSEHOLD:
                found |= combined({name: equations.definitions[name]})
            elif moved := [(k, found[n]) for k, n in enumerate(self.inputs) if n in found]:
                for i, aggregate in enumerate(equations.outputs):
                    found[aggregate] = sum(through(i, k, x) for k, x in moved)
        return found, combined(equations.targets)

    def _solved(self) -> tuple[System, Drift]:
        if self._solver is None:
            turns, drift = self._turns(), self._neutral
            if 0 < turns <= len(drift.pins):
                # The root looks ahead, as Euler's does under a given rate. Rest at the end pins it.
                turns, drift = 0, Drift.none(len(self._equations.unknowns))
            if turns > 0:
                raise ModelError(
                    "the system is indeterminate: many paths meet the targets and return to rest, "
                    "as under a passive monetary rule. Make a rule respond more strongly. Or check "
                    "the timing: a rate that clears a market today is paid tomorrow, so households "
                    "get its `last_` value."
                )
            self._solver = self._system(max(self.periods - (turns < 0), 1), drift), drift
        return self._solver

    def _system(self, free: int, drift: Drift) -> System:
        """Return that in the unknowns' first `free` dates, which the later ones follow."""
        from scipy import sparse

        unknowns, targets = self._equations.unknowns, [*self._equations.targets]
        own, later = sparse.eye_array(self.size, free, format="csr"), np.arange(free, self.size)
        tail = sparse.csr_array((np.ones(len(later)), (later, 0 * later + free - 1)), own.shape)
        matrix = np.zeros((len(targets), self.periods, len(unknowns), free))
        for k, (name, lasts) in enumerate(zip(unknowns, drift.projection.T, strict=True)):
            given = {
                other: x * tail for other, x in zip(unknowns, lasts.tolist(), strict=True) if x
            }
            given[name] = given[name] + own if name in given else own
            for target, block in self.changes(given, drift.names)[1].items():
                dense = block.toarray() if sparse.issparse(block) else block
                matrix[targets.index(target), :, k] = dense[: self.periods]
        return System(matrix, unknowns, targets)

    def _turns(self) -> int:
        turns = self._winding()
        if turns and self.news is not None and self.periods < _LONG:
            turns = Linearised(self.steady, _LONG, ())._winding()
        return turns

    def _winding(self) -> int:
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
            found = self._follow({name: ahead**0}, lambda x, a: x * ahead**a.shift, through)[1]
            for target, values in found.items():
                symbol[:, targets.index(target), k] = values
        return winding(symbol, ahead, len(self._neutral.pins))


def _shifted(path: Any, shift: int, stays: bool) -> Any:
    """Return a path as it is read some periods ahead. It is zero beyond its ends, or `stays`."""
    if not shift:
        return path
    dates = np.arange(shift, path.shape[0] + shift)
    known = 1.0 * ((dates >= 0) & ((dates < len(dates)) | stays))
    moved = path[dates.clip(0, len(dates) - 1)]
    if isinstance(path, np.ndarray):
        return (moved.T * known).T
    from scipy import sparse

    return sparse.diags_array(known, format="csr") @ moved
