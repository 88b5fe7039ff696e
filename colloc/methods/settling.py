"""Iteration to the fixed point of an operator that has a max step in it, and need not contract.

Plain iteration is the limit of ever longer horizons. It is slow, but it converges where methods
that leap ahead go round in circles. So Howard's steps and Anderson's mixing are used only while
they make progress, and the iteration is damped only if it makes none itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar

import numpy as np

from colloc.cuts.maximiser import Effort
from colloc.errors import ModelError
from colloc.support.arrays import Array

_MEMORY = 8  # The max steps that Anderson's method combines.
_LONGEST = 32  # The most max steps from one global search to the next.
_WEIGHTS = 1.0, 1.0, 0.5, 0.25, 0.125  # Of each step, as one attempt after another stalls.
_LINEAR = 0.01  # Where any entry moves by more, a mixture may leap to another fixed point.
_PATIENCE = 10  # An attempt stalls if its error does not fall in this many horizons.


class Image(Protocol):
    """What an operator made of a guess.

    Attributes
    ----------
    target, scale
        The next guess, and the size against which each entry's change is measured.
    error
        How far the guess is from a fixed point. It is infinite if the guess is of no use.
    discount
        The factor by which a plain step would cut that, were the operator a contraction.
    """

    @property
    def target(self) -> Array: ...  # noqa: D102

    @property
    def scale(self) -> Array: ...  # noqa: D102

    @property
    def error(self) -> float: ...  # noqa: D102

    @property
    def discount(self) -> float: ...  # noqa: D102


Result = TypeVar("Result", bound=Image)


def settle(
    apply: Callable[[Array, Effort, Result], Result],
    image: Result,
    tol: float,
    persist: bool = True,
    climbs: bool = True,
) -> Iterator[Result]:
    """Yield the image of each global search, until one is within `tol` or there is no hope.

    Parameters
    ----------
    apply
        The operator. It takes a flat guess, an effort, and the last image that was not of
        `Effort.HOLD`, from which to take the controls and whatever else it keeps.
    image
        That of a global search at the first guess.
    persist
        Whether to go on, with plain and then with damped steps, if the quick ones stall.
    climbs
        Whether `Effort.CLIMB` is local. A search by bisection is global whatever the effort.
    """
    yield image
    mixing, guess, count, due = Mixing(), image.target, 0, 3
    attempt, record, waited = 0, math.inf, 0
    while tol < image.error < math.inf:
        horizon, weight, count = 1 / (1 - image.discount), _WEIGHTS[attempt], count + 1
        last, effort = image, Effort.SEARCH if count >= due else Effort.CLIMB
        try:
            image = apply(guess, effort, last)
        except ModelError:
            if not mixing.leapt:  # The model need not make sense at a mixture.
                raise
        worst = 10 * last.error if effort is Effort.CLIMB else math.inf  # A search may find news.
        if mixing.leapt and (image is last or not image.error < worst):
            guess, image = mixing.retreat(), last
            continue
        if effort is Effort.CLIMB and image.error <= tol:
            effort = Effort.SEARCH
            if climbs:  # A climb can stay in the wrong basin, so no answer rests on one.
                guess = guess + weight * (image.target - guess)
                image = apply(guess, effort, image)
        if effort is Effort.SEARCH or image.error == math.inf:
            yield image
            due = count + min(2 * count, _LONGEST)
            if image.error > 10 * max(last.error, tol):
                mixing = Mixing()  # The earlier steps would lead back to where it found news.
        if not tol < image.error < math.inf:
            return

        # So many of Howard's steps leave about as many max steps for each factor of e.
        howard = 0 if attempt else round(math.sqrt(horizon))
        target = guess + weight * (image.target - guess)
        for _ in range(howard):
            if (held := apply(target, Effort.HOLD, image)).error == math.inf:
                break
            target = held.target
        guess = mixing.next_guess(guess, target, image.scale)

        record, waited = (image.error, 0) if image.error < 0.9 * record else (record, waited + 1)
        if waited * (1 + howard) > _PATIENCE * max(horizon, 20):
            attempt, record, mixing, guess = attempt + 1, math.inf, Mixing(), target
            if attempt == len(_WEIGHTS) or not persist:
                return


class Mixing:
    """Anderson's method, which gives way to plain steps where it fails to shrink the residual.

    It rests twice as long each time, or until those have cut the residual tenfold.

    Attributes
    ----------
    leapt
        Whether the last guess was a mixture, and not a plain step.
    """

    def __init__(self) -> None:
        self.leapt = False
        self._residuals: list[Array] = []
        self._targets: list[Array] = []
        self._rest, self._resting, self._failed_at = 1, 0, 0.0

    def next_guess(self, guess: Array, target: Array, scale: Array) -> Array:
        """Return the mixture of recent targets whose residual would be least, were it linear."""
        self._residuals = [*self._residuals[-_MEMORY:], target - guess]
        self._targets = [*self._targets[-_MEMORY:], target]
        self._resting, self.leapt = self._resting - 1, False
        residual = self._residuals[-1] / scale
        size = float(np.linalg.norm(residual))
        if size < self._failed_at / 10:
            self._rest, self._resting, self._failed_at = 1, min(self._resting, 0), 0.0
        if self._resting > 0 or len(self._targets) < 3 or np.abs(residual).max() > _LINEAR:
            return target
        changes = np.array(self._residuals[:-1])
        changes /= scale
        expected = np.linalg.norm(changes[0]) / (2 if self._resting < -_MEMORY else 1)
        changes -= residual
        products = changes @ changes.T
        if not (size < expected and np.isfinite(products).all()):
            self._failed_at = size
            return self.retreat()
        norms = np.sqrt(products.diagonal()) + 1e-300
        system = products / norms / norms[:, None], -(changes @ residual) / norms
        weights = np.linalg.lstsq(*system, rcond=1e-13)[0] / norms
        self.leapt = True
        np.subtract(self._targets[:-1], target, out=changes)
        return target + weights @ changes

    def retreat(self) -> Array:
        """Return the last plain step, and rest."""
        target, self._residuals, self._targets = self._targets[-1], [], []
        self._resting = self._rest = 2 * self._rest
        self.leapt = False
        return target
