"""The units in which a value function is approximated."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.model.jet import Quantity
from colloc.model.model import Model
from colloc.model.preferences import NEAR_LOG, inverse_utility, utility, weighted
from colloc.model.wiring import Scope


class Units:
    """Values are held as they are."""

    positive = False

    def hold(self, values: Array) -> Array:
        """Convert values, with a column for each cell, to what the basis approximates."""
        return values

    def release(self, held: Quantity, cells: Any) -> Quantity:
        """Undo `hold`, at points in the given cells."""
        return held

    def slope(self, held: Array) -> Array:
        """Return the derivative of `hold`, from its result."""
        return np.ones(held.shape)


class CertaintyEquivalent(Units):
    """Values are held as the steady consumption w that is worth as much: ``V = annuity * u(w)``.

    The annuity is the expected sum of discounted weights, ``1 / (1 - beta)`` in the plain case.
    """

    positive = True

    def __init__(self, gamma: float, shifted: bool, annuity: Any) -> None:
        self.gamma, self.shifted, self.annuity = gamma, shifted, annuity

    def hold(self, values: Array) -> Array:
        """Return w."""
        return inverse_utility(values / self.annuity, self.gamma, self.shifted)

    def release(self, held: Quantity, cells: Any) -> Quantity:
        """Return V."""
        annuity = self.annuity if type(self.annuity) is float else self.annuity[cells]
        return weighted(annuity, utility(held, self.gamma, self.shifted))

    def slope(self, held: Array) -> Array:
        """Return dw/dV."""
        return held**self.gamma / self.annuity


def choose_units(model: Model, annuity: Any, transform: bool) -> Units:
    """Return the certainty equivalent where it is wanted and applies, and else plain units."""
    if model._recursive:
        return CertaintyEquivalent(float(model._constants[":risk_aversion"]), near_log(model), 1.0)
    # Taste shocks can give a value the sign that no power of consumption has.
    if not transform or annuity is None or (any(model._scales) and model._gamma != 1):
        return Units()
    if model.terminal is not None and not model._crra_terminal:
        return Units()
    lowest = annuity if type(annuity) is float else annuity.min()
    if model._gamma and lowest > 0:
        return CertaintyEquivalent(model._gamma, model._shifted, annuity)
    return Units()


def near_log(model: Model, key: str = ":risk_aversion") -> bool:
    """Return whether an Epstein-Zin parameter is too near one for the plain power."""
    return abs(1 - model._constants[key]) < NEAR_LOG


def annuities(model: Model) -> list[Any]:
    """Return each period's expected sum of discounted CRRA weights: a number, or one per cell.

    It is None where choices affect it.
    """
    space, horizon = model._space, model.horizon
    if not model._exogenous_weights:
        return [None] * (horizon or 1)
    uniform = not model._wiring.uses(
        [":reward:weight", ":discount", ":terminal:weight"], space.chains
    )
    cells = {} if uniform else space.values_in(np.arange(space.cells))

    def at(key: str, t: int | None) -> Any:
        scope = Scope(model._wiring, cells | {"t": t} if horizon else cells, model._constants)
        return float(scope[key]) if uniform else spread(scope[key], (space.cells,))

    matrix = None if uniform else space.mixing(space.chains).to_sparse()
    if horizon is None:
        weight, beta = at(":reward:weight", None), at(":discount", None)
        if matrix is None:
            return [weight / (1 - beta) if beta < 1 else None]
        system = np.eye(space.cells) - beta[:, None] * matrix.toarray()
        return [np.linalg.lstsq(system, weight, rcond=None)[0]]
    later = at(":terminal:weight", horizon) if model._crra_terminal else 0 * at(":discount", 0)
    result = []
    for t in reversed(range(horizon)):
        expected = later if matrix is None else matrix @ later
        later = at(":reward:weight", t) + at(":discount", t) * expected
        result.append(later)
    return result[::-1]
