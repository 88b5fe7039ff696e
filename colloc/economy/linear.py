"""An economy to first order around its steady state, as a linear map between whole paths."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from colloc.economy.arguments import Argument
from colloc.economy.checking import complaints
from colloc.economy.equations import Equation
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.flows import Crowd
from colloc.economy.groups import Group, GroupName
from colloc.economy.households import Households
from colloc.economy.news import News, news_of
from colloc.economy.system import System, winding
from colloc.economy.unit_roots import Drift, drift_of
from colloc.errors import ModelError, warn
from colloc.support.arrays import Array
from colloc.support.runtime import check_size

_KEPT = 3  # Earlier linear maps that a steady state remembers.
_LONG = 300  # Dates over which responses die out, as far as the count of solutions is concerned.


class Linearised:
    """The responses to changes in the parameters `shocks`, over some periods.

    One `like` it, of the same economy and periods, lends what does not depend on the shocks. Any
    `crowds` and `past` say how date 0 finds the economy away from rest.

    Attributes
    ----------
    size
        The dates that are followed. They go on until the last value of each unknown has reached the
        households, who foresee it. Over those further dates, unknowns rest and targets are free.
        Those with a unit root rest where they have come to.
    news
        For each group whose aggregates move.
    """

    def __init__(
        self,
        steady: Equilibrium,
        periods: int,
        shocks: Collection[str],
        like: Linearised | None = None,
        crowds: Mapping[GroupName, Crowd] | None = None,
        past: Mapping[str, Array] | None = None,
    ) -> None:
        self.steady, self.periods, self.shocks = steady, periods, frozenset(shocks)
        self._equations = equations = steady.economy._equations
        # The Jacobian is held with its blocks and its factors.
        check_size(4 * (len(equations.unknowns) * periods) ** 2, "a path this long", "numbers")
        self._crowds, self._past = crowds or {}, past or {}
        self.moving = equations.moved_from(shocks, self._crowds, self._past)
        self._slopes = equations.slopes(steady, self.moving)
        self._neutral = drift_of(equations, self._slopes, steady.economy.unknowns)
        self.size = periods + max(equations.delay(), bool(self._neutral.pins))
        like = like if like and like.size == self.size else None
        self._solver: tuple[System, Drift] | None = like._solver if like else None
        self._said: dict[tuple[News, bool], list[str]] = like._said if like else {}
        self.news: dict[GroupName, News] = {}
        for name, group in equations.groups.items():
            if self.moving & group.outputs.keys():
                self.news[name] = self._news_of(group, like.news.get(name) if like else None)

    @classmethod
    def of(cls, steady: Equilibrium, periods: int, shocks: Collection[str]) -> Linearised:
        """Return one that has been made before, if it knows these shocks."""
        equations, kept = steady.economy._equations, steady._linearised
        felt = {a.name for name in equations.owners for a in equations.reads(name)}
        key = periods, frozenset(equations.moved_from(shocks) & felt)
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

    def warn(self, check: bool) -> None:
        """Say what the responses leave out, to one who takes them for the answer."""
        for news in self.news.values():
            if (news, check) not in self._said:
                self._said[news, check] = complaints(news, check)
            for message in self._said[news, check]:
                warn(message)

    def responses(self, shocks: Mapping[str, Array]) -> dict[str, Array]:
        """Return the change in everything that moves, in equilibrium. Paths may be columns."""
        shocks = {name: self._padded(np.asarray(path)) for name, path in shocks.items()}
        zero = np.zeros(next(iter(shocks.values())).shape if shocks else self.size)
        if is_away := bool(self._crowds or self._past):
            shocks = dict.fromkeys(self.moving, zero) | shocks
        direct, targets = self.changes(shocks, None, is_away)[1], self._equations.targets
        steps = self.solve([direct.get(name, zero) for name in targets])
        given = shocks | dict(zip(self._equations.unknowns, steps, strict=True))
        found, left = self.changes(given, None, is_away)
        self.check_met([left.get(name, zero) for name in targets], steps)
        return {name: path[: self.periods] for name, path in found.items()}

    def changes(
        self,
        given: Mapping[str, Any],
        drifting: Collection[str] | None = None,
        is_away: bool = False,
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the changes in the names, and in the targets, when some paths change as given.

        They include the effects of the start, if the economy `is_away` from rest at first.
        """
        stays = self.drifting if drifting is None else drifting

        def shifted(path: Any, argument: Argument) -> Any:
            name, shift, _ = argument
            found = _shifted(path, shift, name in stays)
            if is_away and name in self._past and shift < 0:
                earlier = self._past[name] - self.steady[name]
                found[:-shift] += earlier.take(np.arange(shift, 0) + len(earlier), mode="clip")
            return found

        return self._follow(given, shifted, lambda matrix, x: matrix @ x, is_away)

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

    def _news_of(self, group: Group, known: News | None) -> News:
        steady, crowd = self.steady, self._crowds.get(group.name)
        inputs = [name for name in group.shared if name in self.moving]
        asked = (a for output in group.outputs.values() for a in output.reads)
        reads = [*dict.fromkeys(a for a in asked if a.follows(self.moving))]
        if known and (known.households.names, known.reads) == (inputs, reads):
            return known
        households = Households(steady._populations[group.name], inputs)
        entry = steady[group.entry] if group.entry else None
        if entry is not None and not entry > 0:
            raise ModelError(
                f"'{group.entry}' is {entry:g} at rest, so there is nobody to respond."
            )
        rest = functools.partial(Argument.at_rest, values=dict(steady))
        return news_of(households, group.outputs, self.size, reads, rest, entry, crowd)

    def _follow(
        self,
        given: Mapping[str, Any],
        shifted: Callable[[Any, Argument], Any],
        through: Callable[[Array, Any], Any],
        is_away: bool = False,
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Apply the chain rule, in any algebra that can shift a path and apply a Jacobian to it."""
        equations, found = self._equations, dict(given)

        def of_equation(equation: Equation) -> list[Any]:
            slopes = self._slopes[equation].items()
            return [s * shifted(found[a.name], a) for a, s in slopes if s and a.name in found]

        def of_aggregate(name: str) -> list[Any]:
            group = equations.owners[name]
            if (news := self.news.get(group.name)) is None:
                return []
            row, reads = [*group.outputs].index(name), equations.reads(name)
            entry = [Argument(group.entry)] if group.entry else []
            sources = [*map(Argument, news.households.names), *news.reads, *entry]
            pairs = zip(sources, news.jacobians[row], strict=True)
            terms = [
                through(x, shifted(found[a.name], a))
                for a, x in pairs
                if a.name in found and a in reads
            ]
            return terms + [news.from_start[row]] * is_away

        def added(terms: Mapping[str, list[Any]]) -> dict[str, Any]:
            return {name: sum(own[1:], own[0]) for name, own in terms.items() if own}

        for name in equations.order:
            own = equations.definitions.get(name)
            found |= added({name: of_equation(own) if own else of_aggregate(name)})
        return found, added({name: of_equation(own) for name, own in equations.targets.items()})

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
        if turns and self.news and self.periods < _LONG:
            turns = Linearised(self.steady, _LONG, ())._winding()
        return turns

    def _winding(self) -> int:
        unknowns, targets, size = self._equations.unknowns, [*self._equations.targets], self.size
        count = 1 << max(12, (4 * size).bit_length())
        ahead = np.exp(2j * np.pi * np.arange(count // 2 + 1) / count)

        def through(matrix: Array, x: Array) -> Array:
            band = np.zeros(count)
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
