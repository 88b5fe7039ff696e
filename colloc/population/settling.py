"""The mass that a law of motion leaves as it is.

An iterative solve is quick, but blind to parts of the state space between which agents hardly ever
move. For the exogenous states their own chains give the shares. Any other such part is looked for,
and calls for a direct solve.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ConvergenceError, ModelError
from colloc.linear.elimination import time_spent
from colloc.linear.jacobian import Jacobian
from colloc.linear.rows import Rows
from colloc.model.description import Description
from colloc.population.motion import LEAK, Motion, starting_mass
from colloc.shocks.chain import closed_classes
from colloc.support.arrays import Array

EXACT = 1e-11  # The mass that may still move in a period.
_SMALL = 200  # Up to this many states, a direct solve is the quickest too.
_SLOW = 1e5  # Periods to forget the start, beyond which a small residual proves little.
_NOT_FOUND = "the stationary distribution was not found. Try another `n`."


class Settled(NamedTuple):
    """A stationary mass.

    Attributes
    ----------
    unique
        Whether it is the same wherever agents start.
    slow
        Whether some part of it takes very long to settle.
    doubt
        The error that this may have left in the shares.
    """

    mass: Array
    unique: bool
    slow: bool = False
    doubt: float = 0.0


class SeveralDistributionsError(ModelError):
    """There are two closed sets, of which `states` has one member each."""

    states: tuple[int, ...]


def settle(
    motion: Motion, initial: Any, guess: Array | None, tol: float, slow: bool | None
) -> Settled:
    """Return the only stationary mass, or else the limit from `initial`.

    Parameters
    ----------
    guess
        Where to start the iteration.
    slow
        Whether some part settles slowly; None if that has to be found out.
    """
    model, start = motion.tomorrow, None
    if initial is not None or model.entrants or model.mortal:
        start = functools.cache(lambda: starting_mass(model, motion.later, initial))
    if start and motion.exits.any():
        return _replenished(motion, start(), guess, tol)
    if len(model.blocks) < 2:
        return _settle(motion.system, model, np.arange(motion.shape[1]), start, guess, tol, slow)
    mass, parts = np.zeros(motion.shape), []
    for (discrete, transition), (_, share) in zip(model.blocks, model.space.types(), strict=True):
        own = start and (lambda discrete=discrete: np.ascontiguousarray(start()[:, discrete]))
        if share := start()[:, discrete].sum() if start else share:
            first = None if guess is None else guess[:, discrete]
            system = motion.system.block(discrete, transition)
            parts.append(_settle(system, model, discrete, own, first, tol, slow))
            mass[:, discrete] = share * parts[-1].mass
    return Settled(mass, False, any(p.slow for p in parts), max(p.doubt for p in parts))


def has_a_slow_chain(model: Description) -> bool:
    """Return whether an exogenous state takes very long to forget where it was."""
    gaps = (np.abs(np.linalg.eigvals(c.matrix) - 1) for c in model.space.chains.values())
    return any((gap < 1 / _SLOW).sum() > 1 for gap in gaps)


def _replenished(motion: Motion, entrants: Array, guess: Array | None, tol: float) -> Settled:
    """Return the mass in which entrants replace those who leave: the sum of all cohorts."""
    system, mass = motion.system, np.zeros(motion.shape)
    if guess is not None and (leaving := (guess * motion.exits).sum()) > 1 / _SLOW:
        mass = guess / leaving
    for _ in range(12):
        change = entrants + system.carry(mass) - mass
        if (gap := np.abs(change).sum()) < tol * mass.sum():
            break
        mass = mass + system.solve(change, min(1e-2, max(0.3 * tol * mass.sum() / gap, 1e-7)))
    else:
        raise ConvergenceError(_NOT_FOUND)
    life = mass.sum()  # In periods. The leak has shortened it.
    if life > _SLOW and (exact := _eliminated(system, entrants, motion.exits)) is not None:
        return Settled(exact, False, True)
    mass = np.maximum(mass, 0.0)  # What is negative is rounding.
    return Settled(mass / mass.sum(), False, life > _SLOW, life * LEAK)


def _settle(
    system: Jacobian,
    model: Description,
    discrete: Array,
    start: Callable[[], Array] | None,
    guess: Array | None,
    tol: float,
    slow: bool | None,
) -> Settled:
    classes = _closed_classes(system)
    if len(classes) > 1:
        if start is not None:
            return _from_a_start(system, start())
        error = SeveralDistributionsError()
        places = (divmod(members[len(members) // 2], len(discrete)) for members in classes)
        error.states = tuple(
            point * model.space.discrete_count + discrete[k] for point, k in places
        )
        raise error
    recurrent = np.zeros(system.outer.shape)
    recurrent.ravel()[classes[0]] = 1.0
    exogenous = _Exogenous(model, discrete)
    if slow is None:
        slow = recurrent.size > _SMALL and _memory(system, recurrent, exogenous) > _SLOW
    if (slow or recurrent.size <= _SMALL) and (exact := _eliminated(system, recurrent)) is not None:
        return Settled(exact, True, slow or _memory(system, recurrent, exogenous) > _SLOW)
    mass = exogenous.matched(recurrent if guess is None else guess * recurrent, recurrent)
    mass = exogenous.matched(_iterated(system, mass, tol) * recurrent, recurrent)
    return Settled(mass, True, slow, 1.0 * slow)


def _from_a_start(system: Jacobian, start: Array) -> Settled:
    """Only a direct solve keeps the shares of several closed sets exact."""
    if (exact := _eliminated(system, start)) is not None:
        return Settled(exact, False)
    system.use_superlu()
    return Settled(_iterated(system, start / start.sum(), EXACT), False)


def _iterated(system: Jacobian, mass: Array, tol: float) -> Array:
    for _ in range(12):
        change = system.carry(mass) / (1 - LEAK) - mass
        if (gap := np.abs(change).sum()) < tol:
            break
        mass = mass + system.solve(change, min(1e-2, max(0.3 * tol / gap, 1e-7)))
        mass /= mass.sum()
    if not gap < 100 * tol:
        raise ConvergenceError(_NOT_FOUND)
    mass = np.maximum(mass, 0.0)  # What is negative is rounding.
    return mass / mass.sum()


def _eliminated(system: Jacobian, start: Array, exits: Any = 0.0) -> Array | None:
    chances = system.carried().T.tocsr() / (1 - LEAK)
    mass = time_spent(chances, np.ravel(exits + 0 * start), start.ravel())
    return None if mass is None else mass.reshape(start.shape)


def _memory(system: Jacobian, recurrent: Array, exogenous: _Exogenous) -> float:
    """Return for how many periods a haphazard shift of mass is felt."""
    shift = np.random.default_rng(0).standard_normal(recurrent.shape).cumsum(axis=0) * recurrent
    shift -= recurrent * exogenous.ratios(shift, recurrent)
    size = np.abs(shift).sum()
    if size < 1e-9:
        return 0.0  # The exogenous states are all there is.
    felt = system.solve(shift, 1e-3)
    return float(np.abs(felt - recurrent * exogenous.ratios(felt, recurrent)).sum() / size)


class _Exogenous:
    """The Markov part of each of some discrete states, and its stationary share."""

    def __init__(self, model: Description, discrete: Array) -> None:
        space = model.space
        self.groups, self.shares = np.zeros(len(discrete), dtype=np.int64), np.ones(len(discrete))
        for name in space.leaders(space.chains):
            digits = space.digits[name][discrete]
            if digits.min() < digits.max():
                self.groups = self.groups * (digits.max() + 1) + digits
                self.shares = self.shares * space.chains[name].stationary[digits]
        # A chain that differs by type holds that type's share too.
        self.shares /= self.shares[np.unique(self.groups, return_index=True)[1]].sum()

    def totals(self, mass: Array) -> Array:
        """Return, for each discrete state, the mass with its Markov states."""
        return np.bincount(self.groups, mass.sum(axis=0))[self.groups]

    def ratios(self, mass: Array, other: Array) -> Array:
        """Return the ratios of two such totals."""
        return self.totals(mass) / np.maximum(self.totals(other), 1e-300)

    def matched(self, mass: Array, recurrent: Array) -> Array:
        """Return the mass scaled to the chains' own shares."""
        if not (totals := self.totals(mass)).min() > 1e-300:
            mass = np.where(totals > 1e-300, mass, recurrent)
            totals = np.maximum(self.totals(mass), 1e-300)
        return mass * (self.shares / totals)


def _closed_classes(system: Jacobian) -> list[Array]:
    """Return at most two sets of states that mass never leaves."""
    (nodes, discrete_count), transition = system.outer.shape, system.transition
    if len(transition.columns) < discrete_count * discrete_count:
        graph: Any = system.carried().T.tocsr()
        graph.eliminate_zeros()
        return closed_classes(graph)
    # Every discrete state leads to every other, so the far smaller graph of the points will do.
    b = system.b
    graph = Rows(
        b.starts[::discrete_count].copy(), b.columns // discrete_count, b.entries
    ).to_sparse(nodes)
    graph.eliminate_zeros()
    return [
        (m[:, None] * discrete_count + np.arange(discrete_count)).ravel()
        for m in closed_classes(graph.T.tocsr())
    ]
