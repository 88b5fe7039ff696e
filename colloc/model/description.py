"""A model as the later layers read it: checked, wired together and laid out in plain fields."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model import keys
from colloc.model.ages import check_alike
from colloc.model.assembly import connect, name_everything, refuse_source
from colloc.model.by_type import ByType
from colloc.model.entrants import Entry, entries, reachable
from colloc.model.lookup import names_in
from colloc.model.preferences import CRRA, NEAR_LOG, EpsteinZin
from colloc.model.rebased import Rebased
from colloc.model.space import ShockNodes, Space, check_solvable
from colloc.model.traced_function import Trace, TracedFunction, alike
from colloc.model.tracing import Tracing
from colloc.model.variables import Choice, Interval, checked_scale
from colloc.model.wiring import Scope
from colloc.shocks.chain import MarkovChain, Types, is_foreign_chain
from colloc.shocks.quadrature import Shock, has_fixed_probs
from colloc.support.arrays import Array, finite
from colloc.support.caching import cached_property


class Shape(NamedTuple):
    """What a period's graph shows of its controls.

    Attributes
    ----------
    smooth, straight
        Whether no function switches as a control moves, and whether all are linear in it.
    walled
        Whether only constraints switch, and each is searched along.
    """

    smooth: bool = False
    straight: bool = False
    walled: bool = False


class Description:
    """All that follows from a model's declarations and parameters.

    Parameters
    ----------
    traces
        Those of an earlier description, if this one is to be traced too.

    Attributes
    ----------
    public
        The `Model` that it describes.
    is_traced
        Whether it reads its functions' formulas, so that nothing outside can change it.
    wiring, constants
        Its functions, and the scope of what depends on parameters alone.
    space
        Its states and shocks.
    intervals, choices, scales
        The continuous controls' names, and the discrete ones' values and taste scales.
    options
        The number of combinations of the discrete controls.
    gamma
        The risk aversion of a `CRRA` reward, if it is the same everywhere.
    bequeaths, flow
        Whether a bequest is part of the reward, and the key of the user's own reward.
    bias
        The present bias that is foreseen. That of a `naive` agent shows only in `acting`.
    recursive, risk_exponent
        Whether preferences are `EpsteinZin`, and then one less their risk aversion.
    constraints, has_kernel
        The keys of the constraints, and whether the discount stands inside the expectation.
    by_age, period
        Whether states or shocks are made anew for each period, and for which these are.
    expected
        Each expectation as a function of tomorrow's state, once a solver has given it.
    jumps
        By axis, the levels at which it jumps, once they have been looked for.
    shapes
        What its graph has shown so far, under the `shape_key` of each period.
    """

    def __init__(
        self, public: Any, declared: dict[str, Any], traces: Mapping[str, Trace] | None = None
    ) -> None:
        self.public, self.declared, self.is_traced = public, declared, traces is not None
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
        self.bequeaths, self.naive = declared["bequest"] is not None, declared["naive"]
        self.flow = keys.FLOW if self.bequeaths else keys.REWARD
        self._makers, self._types_of = self._sources_of_makers()
        self._ages: dict[int, tuple[dict[Any, Any], Space]] = {}
        self.by_age = any("t" in uses for uses in self._makers.values())
        self.period = None if self.horizon is None else 0
        self.constraints = [keys.constraint_of(name) for name in declared["constraints"]]
        self.expectations: list[str] = list(declared["expectations"])
        self.mortal = declared["survival"] is not None
        tracing = None if traces is None else self._start_tracing(traces)
        self._build(None)
        connect(self.wiring, declared, self.space)
        if tracing:
            tracing.trace_rest(self.space, self.choices, self.intervals)
        self.has_kernel = keys.KERNEL in self.wiring.functions
        self.constrained = self.wiring.uses(self.constraints, self.intervals)
        self._lay_out_draws()
        self._settle()

    def with_params(
        self, public: Any, params: dict[str, Any], changed: frozenset[str]
    ) -> Description:
        """Describe the model with other parameters, and rebuild only what depends on them."""
        return self._rebuilt(
            public, params, changed, self.wiring.traces if self.is_traced else None
        )

    def traced(self, public: Any) -> Description:
        """Describe the model by the formulas that its functions have now."""
        return self._rebuilt(public, self.params, None, {})

    def untraced(self, public: Any) -> Description:
        """Describe the model with the same states and shocks, and the user's own functions."""
        other = copy.copy(self.at(0))
        vars(other).update(public=public, is_traced=False, wiring=self.wiring.untraced())
        other.constants = Scope(other.wiring, other.constants, None)
        other.constants.own, other._periods, other.expected = set(self.params), {0: other}, {}
        return other

    def rebased(self, public: Any, states: dict[Any, Any]) -> Description:
        """Describe the model with the same functions, and states that differ in their bases."""
        other = copy.copy(self.at(0))
        vars(other).update(public=public, declared=self.declared | {"states": states}, _ages={})
        other._build(None)
        other._lay_out_draws()
        other._settle()
        return other

    def is_built_like(self, other: Description) -> bool:
        """Return whether the same makers have given both the same states and shocks."""
        return all(alike(made, other._ages[t][0]) for t, (made, _) in self._ages.items())

    def at(self, t: int | None) -> Description:
        """Return the description with the states and shocks of one period."""
        if not self.by_age or t == self.period or t is None:
            return self
        if t not in self._periods:
            self._periods[t] = other = copy.copy(self)
            other.period, other.expected = t, {}
            other._made, other.space = self._age(t)
            other._forget_draws()
        return self._periods[t]

    def space_at(self, t: int) -> Space:
        """Return the states and shocks of one period."""
        return self._age(t)[1] if self.by_age else self.space

    def expecting(self, expected: dict[str, Any]) -> Description:
        """Return the description in which the expectations are these functions."""
        other = copy.copy(self)
        other.expected = expected
        return other

    @property
    def acting(self) -> Description:
        """The description of today's choice, which a naive agent does not make as planned."""
        if not self.naive:
            return self
        other = copy.copy(self)
        other.bias, other.naive = self.constants[keys.BIAS], False
        return other

    @cached_property
    def reachable(self) -> list[Array] | None:
        """By period, the discrete states that entrants can reach; None if that may be any."""
        if "reachable" not in self._shared:
            self._shared["reachable"] = reachable(self.at(0))
        return self._shared["reachable"]

    def as_reachable(self, discrete: Array, t: int | None) -> Array:
        """Return the discrete states, with a reachable one in place of each that is not."""
        if self.reachable is None or t is None:
            return discrete
        return self.reachable[t][np.searchsorted(self.reachable[t][:-1], discrete)]

    def shape_key(self, t: int | None) -> int | None:
        """Return the period, or None if the graphs of all periods have the same `Shape`."""
        if "one shape" not in self._shared:
            self._shared["one shape"] = t is None or self._has_one_shape()
        return None if self._shared["one shape"] else t

    def _has_one_shape(self) -> bool:
        """Return whether the period changes only numbers in the formulas that controls reach."""
        wiring, may_be_straight = self.wiring, self.gamma and len(self.intervals) == 1
        if self.expectations or self.bequeaths or wiring.uses([keys.WEIGHT], ["t"]):
            return False
        for key, function in wiring.functions.items():
            if (
                not function.is_trusted
                and wiring.uses([key], ["t"])
                and wiring.uses([key], self.intervals)
            ):
                formula = function.formula if isinstance(function, TracedFunction) else None
                if formula is None or (may_be_straight and not formula.is_arithmetic):
                    return False
        return True

    @property
    def blocks(self) -> list[tuple[Array, TransitionMatrix]]:
        """The discrete states of each type, with the matrix Π over them."""
        if "blocks" not in self._shared:
            mixed = [name for name in self.space.groups if name in self.space.chains]
            mixed = [name for name in mixed if name not in self.shock_nodes.chains]
            types = self.space.types()
            self._shared["blocks"] = [
                (own, self.space.transition_matrix(mixed, own)) for own, _ in types
            ]
        return self._shared["blocks"]

    def __copy__(self) -> Description:
        other = object.__new__(Description)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.public, "_description")

    def _rebuilt(
        self,
        public: Any,
        params: dict[str, Any],
        changed: frozenset[str] | None,
        traces: Mapping[str, Trace] | None,
    ) -> Description:
        other, declared = copy.copy(self.at(0)), self.declared | {"params": params}
        vars(other).update(public=public, declared=declared, params=params)
        tracing = None
        if traces is not None:
            other.wiring, other.is_traced = self.wiring.untraced(), True
            tracing = other._start_tracing(traces)
        other._build(changed)
        if other._outline() != self._outline():
            known = None if traces is None else {**traces, **other.wiring.traces}
            return Description(public, declared, known)
        if tracing:
            tracing.trace_rest(other.space, other.choices, other.intervals)
            if self.is_traced and not tracing.is_new:
                other.wiring = other.constants.wiring = self.wiring
        if other.space is not self.space or self.by_age:
            other._lay_out_draws()
        other._settle()
        return other

    def _start_tracing(self, traces: Mapping[str, Trace]) -> Tracing:
        states = [name for key in self.declared["states"] for name in names_in(key)]
        lasting = [] if self.terminal is None else ["t", *states, *self.params]
        tracing = Tracing(self.wiring, self.params, self.horizon or 0, traces, lasting)
        tracing.trace_makers()
        return tracing

    def _age(self, t: int) -> tuple[dict[Any, Any], Space]:
        if t not in self._ages:
            whole = copy.copy(self)
            whole._build(None, every_age=True)
            self._ages.update(whole._ages | self._ages)
        return self._ages[t]

    def _build(self, changed: frozenset[str] | None, every_age: bool = False) -> None:
        """Make the states and shocks that depend on the changed parameters, or all of them.

        Each solve makes them all anew. So until one does, a few ages of a shock are enough.
        """
        self.constants = Scope(self.wiring, self.params, None)
        if keys.TYPED in self.wiring.depends:
            self.constants[keys.TYPED] = lambda t: self.space_at(t).typed
        due = [key for key, uses in self._makers.items() if changed is None or uses & changed]
        before, self._ages, made = self._ages, {}, dict[Any, Any]()
        states_age = bool(self.aging_states)
        dates = range((self.horizon or 1) if self.by_age else 1)
        every_age |= self.is_traced or states_age
        for t in dates if every_age else sorted({*dates[:2], dates[-1]}):
            scope = Scope(self.wiring, {"t": t}, self.constants) if self.by_age else self.constants
            old, space = before.get(t, ({}, None))
            made = {key: x for key, x in made.items() if "t" not in self._makers[key]}
            for key in (key for key in due if key not in made):
                made[key] = _same_or_new(old.get(key), self._make(key, scope, old | made))
            self._made = {key: made.get(key, old.get(key)) for key in self._makers}
            if space is None or any(x is not old[key] for key, x in made.items()):
                if t and not states_age:
                    space = self._ages[0][1].with_shocks(self.built("shocks"))
                else:
                    space = Space(self.built("states"), self.built("shocks"))
                if t:
                    check_alike(self._ages[0][1], space, t)
                else:
                    check_solvable(space, self.horizon, self.options, len(self.intervals))
            self._ages[t] = self._made, space
        self._made, self.space = self._ages[0]

    @property
    def aging_states(self) -> list[str]:
        """The states whose values or domain change with age."""
        keys = [key for key in self.declared["states"] if "t" in self._makers.get(key, ())]
        return [name for key in keys for name in names_in(key)]

    @property
    def aging_params(self) -> frozenset[str]:
        """The parameters whose effect on the states and shocks may change with age."""
        if self.aging_states:
            return self.building_params
        return frozenset().union(*(uses for uses in self._makers.values() if "t" in uses))

    @property
    def building_params(self) -> frozenset[str]:
        """The parameters from which a state or a shock is made."""
        return frozenset().union(*self._makers.values())

    def space_with(self, changes: Mapping[str, Any]) -> Space:
        """Return the states and shocks of this period, were some parameters to change."""
        dated = {"t": self.period} if self.by_age else {}
        scope, made = Scope(self.wiring, {**changes, **dated}, self.constants), dict(self._made)
        for key in (key for key, uses in self._makers.items() if uses & changes.keys()):
            made[key] = self._make(key, scope, made)
        states, shocks = (
            {key: made.get(key, given) for key, given in self.declared[keyword].items()}
            for keyword in ("states", "shocks")
        )
        return Space(states, shocks)

    def _sources_of_makers(self) -> tuple[dict[Any, frozenset[str]], dict[Any, list[Any]]]:
        """Return what each maker rests on, and the states that it reads. Those come first."""
        own = {key: self.wiring.sources(maker) for key, maker in self.wiring.makers.items()}
        states = self.declared["states"]
        read = {
            k: [s for s in states if not uses.isdisjoint(names_in(s))] for k, uses in own.items()
        }
        return {
            key: own[key].union(*(own.get(state, ()) for state in read[key])) - self.wiring.varying
            for key in sorted(own, key=lambda key: bool(read[key]))
        }, read

    def _make(self, key: Any, scope: Scope, made: Mapping[Any, Any]) -> Any:
        """Return the state or shock that its function makes, given those that are `made`."""
        maker, given = self.wiring.makers[key], self.declared["states"].get(key)
        types = {own: made.get(own, self.declared["states"][own]) for own in self._types_of[key]}
        for own in (own for own, state in types.items() if not isinstance(state, Types)):
            refuse_source(maker.label, min(self.wiring.sources(maker) & {*names_in(own)}))
        if types:
            return ByType.of(key, types, lambda x: own_chain(maker(Scope(self.wiring, x, scope))))
        state = own_chain(maker(scope))
        return given.changed(state) if isinstance(given, Rebased) else state

    def built(self, keyword: str) -> dict[Any, Any]:
        """Return the "states" or the "shocks", as the parameters make them."""
        return {key: self._made.get(key, given) for key, given in self.declared[keyword].items()}

    def _outline(self) -> tuple[Any, ...]:
        """Return what the wiring assumes about the states and shocks."""
        shocks = (
            shock for name, shock in self.space.shocks.items() if name not in self.space.typed
        )
        free = [shock for shock in shocks if not has_fixed_probs(shock)]
        return self.space.continuous, list(self.space.chains), list(self.space.seen), free

    def _lay_out_draws(self) -> None:
        """Sort the chains into those that need a shock node and those that are integrated out."""
        wiring, space = self.wiring, self.space
        moves = wiring.with_role(keys.Role.TRANSITION, keys.Role.KERNEL, keys.Role.BEQUEST)
        read = [n for n in space.chains if f"next_{n}" in wiring.varying - {*self.controls}]
        self._read = space.leaders([name for name in read if wiring.uses(moves, [f"next_{name}"])])
        self._forget_draws()
        _ = self.shock_nodes, self.transition_matrix  # Either may be too large, and say so.

    def _forget_draws(self) -> None:
        for name in ("shock_nodes", "transition_matrix"):
            vars(self).pop(name, None)

    @property
    def earlier(self) -> Space:
        """The states of the period before, whose matrices are those of the move to this one."""
        return self.space_at(max((self.period or 0) - 1, 0))

    @cached_property
    def shock_nodes(self) -> ShockNodes:
        """The draws that enter a transition."""
        later = self.space_at(min((self.period or 0) + 1, (self.horizon or 1) - 1))
        return ShockNodes(self.space, self._read, later)

    @cached_property
    def transition_matrix(self) -> TransitionMatrix:
        """The matrix Π of the chains that are not among those draws."""
        chains = self.space.leaders(self.space.chains)
        return self.earlier.transition_matrix([name for name in chains if name not in self._read])

    def _settle(self) -> None:
        """Work out, and check, what depends on the parameters alone."""
        wiring, space, constants = self.wiring, self.space, self.constants
        self.scales = [checked_scale(constants[keys.scale_of(name)]) for name in self.choices]
        self.bias = _positive(constants[keys.BIAS], "present_bias")
        if self.recursive:
            _positive(constants[keys.RISK_AVERSION], "risk_aversion")
            _positive(constants[keys.ELASTICITY], "elasticity")
            if self.bias != 1 or any(self.scales) or self.has_kernel:
                raise ModelError(
                    "EpsteinZin values do not add up, so they cannot be combined with "
                    "present_bias, a taste_scale or a discount that holds a shock. Drop that, or "
                    "use a CRRA reward."
                )
        self.bias = 1.0 if self.naive else self.bias
        self.shapes: dict[int | None, Shape] = {}
        self.jumps: dict[int, Array] = {}
        self.structures: dict[Any, Any] = {}  # What searches have found in its graph.
        # Epstein-Zin values are logarithms, so risk aversion is an exponent in their mean.
        self.risk_exponent = 1 - float(constants[keys.RISK_AVERSION]) if self.recursive else 0.0
        self.steady_discount = (
            wiring.depends[keys.DISCOUNT] <= self.params.keys() and not self.has_kernel
        )
        self.gamma = gamma = self._constant_gamma(self.reward, keys.GAMMA)
        own = self._constant_gamma(self.declared["bequest"], keys.OF_BEQUEST.gamma)
        self.crra_bequest = gamma is not None and own == gamma
        endogenous = wiring.varying - {*space.chains, *space.seen, *self.shock_nodes.values}
        weights = [keys.WEIGHT, keys.DISCOUNT, keys.TERMINAL_WEIGHT]
        if self.crra_bequest and wiring.uses(
            [keys.OF_BEQUEST.weight], wiring.varying - {*space.chains}
        ):
            self.crra_bequest = False
        if self.has_kernel:
            weights += [keys.KERNEL, *map(keys.probs_of, space.shocks)]
        # Then a constant added to utility changes no choice.
        self.exogenous_weights = gamma is not None and not wiring.uses(weights, endogenous)
        self.crra_terminal = (
            gamma is not None
            and self._constant_gamma(self.terminal, keys.OF_TERMINAL.gamma) == gamma
        )
        self.shifted = self.exogenous_weights and 0 < abs(1 - (gamma or 0)) < NEAR_LOG
        self.shifted &= not (self.has_kernel and self.shock_nodes.chains)
        self.shifted &= not self.bequeaths
        constants[keys.SHIFTED] = self.shifted
        constants[keys.OF_BEQUEST.shifted] = False
        constants[keys.OF_TERMINAL.shifted] = self.shifted and self.crra_terminal
        self.expected: dict[str, Any] = {}
        self._shared: dict[str, Any] = {}
        vars(self).pop("reachable", None)
        self.entrants: list[Entry] = entries(self.declared["entrants"], space, constants)
        self._periods = {0: self}

    def _constant_gamma(self, payoff: Any, key: keys.Key) -> float | None:
        """Return the gamma of a CRRA payoff, where it depends on parameters alone."""
        if not isinstance(payoff, CRRA) or not self.wiring.depends[key] <= self.params.keys():
            return None
        gamma = finite(self.constants[key], "gamma")
        if gamma < 0:
            raise ModelError(f"CRRA needs gamma >= 0, not {gamma:g}. It is risk aversion.")
        return gamma


def own_chain(state: Any) -> Any:
    """Return another library's Markov chain as one of ours, and anything else as it is."""
    return MarkovChain(state) if is_foreign_chain(state) else state


def _same_or_new(old: Any, new: Any) -> Any:
    """Keep a basis or a chain that has come out the same, for what it has worked out already."""
    holds_code = isinstance(new, Shock) and not has_fixed_probs(new)
    return old if old is not None and not holds_code and alike(old, new) else new


def _positive(value: Any, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise ModelError(f"{what} must be positive, not {number:g}.")
    return number
