"""A model as the later layers read it: checked, wired together and laid out in plain fields."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

from colloc.errors import ModelError
from colloc.model.assembly import connect, name_everything
from colloc.model.function import Function
from colloc.model.preferences import CRRA, NEAR_LOG, EpsteinZin
from colloc.model.space import Branches, Space
from colloc.model.variables import Choice, Interval, checked_scale
from colloc.model.wiring import Scope
from colloc.shocks.chain import MarkovChain, is_foreign_chain
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import finite


class Shape(NamedTuple):
    """Whether no function switches as a control moves, and whether all are linear in it."""

    smooth: bool = False
    straight: bool = False


class Description:
    """All that follows from a model's declarations and parameters.

    Attributes
    ----------
    public
        The `Model` that it describes.
    wiring, constants
        Its functions, and the scope of what depends on parameters alone.
    space, branches, mixing
        Its states; the draws that enter a transition; the matrix Π of the other chains.
    intervals, choices, scales
        The continuous controls' names, and the discrete ones' values and taste scales.
    options
        The number of combinations of the discrete controls.
    gamma
        The risk aversion of a `CRRA` reward, if it is the same everywhere.
    recursive, tilt
        Whether preferences are `EpsteinZin`, and then one less their risk aversion.
    shapes
        By period, what its graph has shown so far.
    """

    def __init__(self, public: Any, declared: dict[str, Any]) -> None:
        self.public, self.declared = public, declared
        self.params: dict[str, Any] = declared["params"]
        self.controls: dict[str, Any] = declared["controls"]
        self.definitions: dict[str, Any] = declared["definitions"]
        self.horizon: int | None = declared["horizon"]
        self.transitions: dict[str, Any] = declared["transitions"]
        self.reward: Any = declared["reward"]
        self.terminal: Any = declared["terminal"]
        self.wiring = name_everything(declared)
        self.intervals = [n for n, c in self.controls.items() if isinstance(c, Interval)]
        self.choices = {n: c._values for n, c in self.controls.items() if isinstance(c, Choice)}
        self.options = math.prod(map(len, self.choices.values()))
        self.recursive = isinstance(self.reward, EpsteinZin)
        self._makers = self._find_makers()
        self._made: dict[Any, Any] = {}
        self._build(None)
        connect(self.wiring, declared, self.space)
        self._lay_out_draws()
        self._settle()

    def with_params(
        self, public: Any, params: dict[str, Any], changed: frozenset[str]
    ) -> Description:
        """Describe the model with other parameters, and rebuild only what depends on them."""
        other, declared = copy.copy(self), self.declared | {"params": params}
        vars(other).update(public=public, declared=declared, params=params)
        other._build(changed)
        if other._outline() != self._outline():
            return Description(public, declared)
        if other.space is not self.space:
            other._lay_out_draws()
        other._settle()
        return other

    def __copy__(self) -> Description:
        other = object.__new__(Description)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.public, "_description")

    def _find_makers(self) -> dict[Any, tuple[Function, frozenset[str]]]:
        """Return the functions that make states and shocks, with the parameters they use."""
        makers, depends = {}, self.wiring.depends
        for key, given in (self.declared["states"] | self.declared["shocks"]).items():
            if callable(given):
                maker = Function(f"the function that makes {key!r}", given, depends)
                uses = frozenset().union(*(depends[name] for name in maker.arguments))
                for name in sorted(uses - self.params.keys()):
                    raise ModelError(
                        f"{maker.label} uses '{name}', but it may depend on parameters alone. "
                        f"Let a transition or a shock's `probs` depend on '{name}' instead."
                    )
                makers[key] = maker, uses
        return makers

    def _build(self, changed: frozenset[str] | None) -> None:
        """Make the states and shocks that depend on the changed parameters, or all of them."""
        self.constants = Scope(self.wiring, self.params, None)
        made = {
            key: maker(self.constants)
            for key, (maker, uses) in self._makers.items()
            if changed is None or uses & changed
        }
        if made or changed is None:
            self._made = self._made | {key: own_chain(value) for key, value in made.items()}
            self.space = Space(self.built("states"), self.built("shocks"))

    @property
    def building_params(self) -> frozenset[str]:
        """The parameters from which a state or a shock is made."""
        return frozenset().union(*(uses for _, uses in self._makers.values()))

    def built(self, keyword: str) -> dict[Any, Any]:
        """Return the "states" or the "shocks", as the parameters make them."""
        return {key: self._made.get(key, given) for key, given in self.declared[keyword].items()}

    def _outline(self) -> tuple[Any, ...]:
        """Return what the wiring assumes about the states and shocks."""
        free = [shock for shock in self.space.shocks.values() if not has_fixed_probs(shock)]
        return self.space.continuous, list(self.space.chains), free

    def _lay_out_draws(self) -> None:
        """Sort the chains into those that need a branch and those that are integrated out."""
        wiring, space = self.wiring, self.space
        moves = [key for key in wiring.functions if key.startswith(":next:")]
        read = [n for n in space.chains if f"next_{n}" in wiring.varying - {*self.controls}]
        read = [name for name in read if wiring.uses(moves, [f"next_{name}"])]
        self.branches = Branches(space, read)
        self.mixing = space.mixing([name for name in space.chains if name not in read])

    def _settle(self) -> None:
        """Work out, and check, what depends on the parameters alone."""
        wiring, space, constants = self.wiring, self.space, self.constants
        self.scales = [checked_scale(constants[f":scale:{name}"]) for name in self.choices]
        self.bias = _positive(constants[":bias"], "present_bias")
        if self.recursive:
            _positive(constants[":risk_aversion"], "risk_aversion")
            _positive(constants[":elasticity"], "elasticity")
            if self.bias != 1 or any(self.scales):
                raise ModelError(
                    "EpsteinZin values do not add up, so they cannot be combined with "
                    "present_bias or a taste_scale. Drop that, or use a CRRA reward."
                )
        self.shapes: dict[int | None, Shape] = {}  # By period, once it has been traced.
        self.structures: dict[Any, Any] = {}  # What searches have found in its graph.
        # Epstein-Zin values are logarithms, whose expectations risk aversion tilts.
        self.tilt = 1 - float(constants[":risk_aversion"]) if self.recursive else 0.0
        self.steady_discount = wiring.depends[":discount"] <= self.params.keys()
        self.gamma = gamma = self._constant_gamma(":reward")
        endogenous = wiring.varying - space.chains.keys()
        weights = [":reward:weight", ":discount", ":terminal:weight"]
        # Then a constant added to utility changes no choice.
        self.exogenous_weights = gamma is not None and not wiring.uses(weights, endogenous)
        self.crra_terminal = gamma is not None and self._constant_gamma(":terminal") == gamma
        self.shifted = self.exogenous_weights and 0 < abs(1 - (gamma or 0)) < NEAR_LOG
        constants[":reward:shifted"] = self.shifted
        constants[":terminal:shifted"] = self.shifted and self.crra_terminal

    def _constant_gamma(self, key: str) -> float | None:
        """Return the gamma of a CRRA payoff, where it depends on parameters alone."""
        if not isinstance(self.declared[key[1:]], CRRA):
            return None
        if not self.wiring.depends[f"{key}:gamma"] <= self.params.keys():
            return None
        gamma = finite(self.constants[f"{key}:gamma"], "gamma")
        if gamma < 0:
            raise ModelError(f"CRRA needs gamma >= 0, not {gamma:g}. It is risk aversion.")
        return gamma


def own_chain(state: Any) -> Any:
    """Return another library's Markov chain as one of ours, and anything else as it is."""
    return MarkovChain(state) if is_foreign_chain(state) else state


def _positive(value: Any, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise ModelError(f"{what} must be positive, not {number:g}.")
    return number
