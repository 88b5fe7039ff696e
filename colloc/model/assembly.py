"""Checking a model's declarations against one another, and wiring them together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NoReturn

from colloc.errors import ModelError, suggest
from colloc.graph.traced import Quantity
from colloc.model import keys
from colloc.model.bequest import connect_bequest
from colloc.model.by_type import node_of
from colloc.model.function import Expectation, Function
from colloc.model.lookup import names_in
from colloc.model.preferences import CRRA, EpsteinZin, utility, weighted
from colloc.model.probabilities import Probabilities
from colloc.model.rebased import Rebased
from colloc.model.space import Space
from colloc.model.typed_shocks import add_typed_shock
from colloc.model.variables import Choice, Interval
from colloc.model.wiring import Wiring
from colloc.shocks.quadrature import has_fixed_probs


def name_everything(declared: Mapping[str, Any]) -> Wiring:
    """Return a wiring that knows every name, the definitions and the makers, and no more."""
    states = [name for key in declared["states"] for name in names_in(key)]
    groups = {
        "the period": ["t"] * (declared["horizon"] is not None),
        "a state": states,
        "a control": list(declared["controls"]),
        "a shock": [name for key in declared["shocks"] for name in names_in(key)],
        "an expectation": list(declared["expectations"]),
        "a definition": list(declared["definitions"]),
        "a parameter": list(declared["params"]),
    }
    kinds: dict[str, str] = {}
    for kind, names in groups.items():
        for name in names:
            if not (isinstance(name, str) and name.isidentifier()):
                raise ModelError(f"{name!r} cannot name {kind}: it must do as an argument's name.")
            if name in kinds:
                raise ModelError(f"'{name}' is both {kinds[name]} and {kind}. Rename one of them.")
            kinds[name] = kind
    tomorrow = [f"next_{name}" for name in states if f"next_{name}" not in kinds]
    varying = [*states, *groups["a control"], *groups["a shock"], *tomorrow]

    def wired(typed: dict[Any, frozenset[str]]) -> Wiring:
        derived = {name for key in typed for name in names_in(key)}
        roots = [name for name in varying if name not in derived] + [*map(node_of, typed)]
        wiring = Wiring(
            roots + groups["an expectation"], groups["a parameter"] + groups["the period"]
        )
        for name in groups["an expectation"]:
            wiring.depends[name] |= {*states, *groups["a control"], *groups["the period"]}
        for key, sources in typed.items():
            add_typed_shock(wiring, key, sources, declared)
        wiring.define(declared["definitions"])
        _add_makers(wiring, declared, states)
        return wiring

    # Only a wiring can tell which shocks read a type, and so follow from their node.
    wiring = wired({})
    sources = {k: wiring.sources(f) for k, f in wiring.makers.items() if k in declared["shocks"]}
    typed = {key: own for key, own in sources.items() if own & wiring.varying}
    return wired(typed) if typed else wiring


def refuse_source(label: str, name: str) -> NoReturn:
    """Say that the function which makes a state or a shock may not read a name."""
    raise ModelError(
        f"{label} uses '{name}', but it may depend on parameters, t and Types alone. Let a "
        f"transition or a shock's `probs` depend on '{name}' instead."
    )


def _add_makers(wiring: Wiring, declared: Mapping[str, Any], states: list[str]) -> None:
    for key, given in (declared["states"] | declared["shocks"]).items():
        if callable(given):
            own = given.maker if isinstance(given, Rebased) else given
            maker = Function(f"the function that makes {key!r}", own, wiring.depends)
            for name in sorted(wiring.sources(maker) & wiring.varying - {*states}):
                refuse_source(maker.label, name)
            wiring.makers[key] = maker


def connect(wiring: Wiring, declared: Mapping[str, Any], space: Space) -> None:
    """Add the bounds, preferences, transitions and probabilities, each with what it may use."""
    taken = {*space.names, *space.seen, *declared["controls"], *space.shocks}
    tomorrow = {
        f"next_{n}": n for n in [*space.names, *space.seen] if f"next_{n}" in wiring.varying - taken
    }
    never = {
        key: f"but tomorrow's draw of '{name}' is a shock of its own. List one in `shocks`."
        if name in space.seen
        else f"but `next_` is for Markov states. Use whatever the transition of '{name}' uses."
        for key, name in tomorrow.items()
        if name not in space.chains
    }
    unknown_today = never | dict.fromkeys(
        [key for key in [*space.shocks, *tomorrow] if key not in never],
        "which is drawn after today's choice, so only transitions and the discount may use it. If "
        "it is seen before choosing, it is a state: move its Shock from `shocks` to `states`. If "
        "it is paid out today, use its expectation: `sum(p * f(x) for x, p in zip(shock.values, "
        "shock.probs))`.",
    )
    circular = dict.fromkeys(
        declared["expectations"],
        "which is an expectation, and so follows from the choice and tomorrow's states. Only the "
        "reward, constraints and definitions may use it. Make tomorrow's state the control, and "
        "put what it costs in the reward or in `constraints`.",
    )
    constant = dict.fromkeys([*wiring.varying, "t"], "but it may depend on parameters alone.")
    constant = {name: why for name, why in constant.items() if name not in declared["params"]}
    for name in declared["definitions"]:
        wiring.forbid(name, never)
    _connect_controls(wiring, declared["controls"], unknown_today | circular, constant)
    _connect_discount(wiring, declared, never | circular, unknown_today | circular)
    _connect_preferences(wiring, declared, unknown_today, constant)
    _connect_transitions(wiring, declared["transitions"], space, never | circular)
    for name, shock in space.shocks.items():
        if not (has_fixed_probs(shock) or name in space.typed):
            label = f"the probabilities of '{name}'"
            given = Probabilities(label, shock.probs, wiring.depends, len(shock.values))
            wiring.add(keys.probs_of(name), given)
            wiring.forbid(keys.probs_of(name), unknown_today | circular)
    for name, given in declared["constraints"].items():
        if name in declared["controls"] or not isinstance(name, str):
            raise ModelError(f"{name!r} cannot name a constraint. Use a word that no control has.")
        wiring.declare(
            keys.constraint_of(name), f"the constraint '{name}'", given, unknown_today, "iuf"
        )
    for name, given in declared["expectations"].items():
        wiring.declare(keys.integrand_of(name), f"the expectation '{name}'", given, unknown_today)
        # Its value is worked out by the problem that a scope belongs to.
        wiring.functions[name] = Expectation(name)
    _connect_entrants(wiring, declared, space)
    if declared["bequest"] is not None:
        ahead = {key: name for key, name in tomorrow.items() if name in declared["transitions"]}
        for key, name in ahead.items():
            wiring.derive(key, lambda value: value, keys.transition_of(name))
        barred = {key: why for key, why in never.items() if key not in ahead} | circular
        _connect_payoff(wiring, keys.OF_BEQUEST, "the bequest", declared["bequest"], barred)
        connect_bequest(wiring, declared, space, unknown_today.keys())
    if declared["terminal"] is not None:
        why = "but no shock is seen after the last period. Write it in terms of the other states."
        wiring.forbid(keys.TERMINAL, dict.fromkeys(space.seen, why) | circular)


def _connect_entrants(wiring: Wiring, declared: Mapping[str, Any], space: Space) -> None:
    for key, given in declared["entrants"].items():
        for name in names_in(key):
            if name not in space.names:
                hint = "It is drawn afresh." if name in space.seen else suggest(name, space.names)
                raise ModelError(f"entrants has {name!r}, which is no state to start in. {hint}")
        labelled = key in space.discrete and space.discrete[key].dtype.kind == "U"
        if callable(given) or (isinstance(given, str) and not labelled):
            known = [n for n, uses in wiring.depends.items() if uses <= declared["params"].keys()]
            wiring.entrants[key] = Function(f"the entrants' {key!r}", given, known)


def _connect_discount(
    wiring: Wiring, declared: Mapping[str, Any], never: dict[str, str], unknown: dict[str, str]
) -> None:
    """Add the discount: as a kernel inside the expectation if it is random, and survival."""
    given = Function("the discount", declared["discount"], wiring.depends)
    random, mortal = not wiring.sources(given).isdisjoint(unknown), declared["survival"] is not None
    key = keys.KERNEL if random else keys.PATIENCE if mortal else keys.DISCOUNT
    wiring.declare(key, "the discount", declared["discount"], never)
    if mortal:
        wiring.declare(keys.SURVIVAL, "survival", declared["survival"], unknown)
    factors = [keys.PATIENCE] * (key == keys.PATIENCE) + [keys.SURVIVAL] * mortal
    if key != keys.DISCOUNT:
        wiring.derive(keys.DISCOUNT, lambda *parts: math.prod(parts, start=1.0), *factors)


def _connect_controls(
    wiring: Wiring, controls: Mapping[str, Any], unknown: dict[str, str], constant: dict[str, str]
) -> None:
    later = [name for name, control in controls.items() if isinstance(control, Interval)]
    for name, control in controls.items():
        if isinstance(control, Choice):
            label = f"the taste_scale of '{name}'"
            wiring.declare(keys.scale_of(name), label, control.taste_scale, constant)
        elif isinstance(control, Interval):
            why = "but a bound may use only the continuous controls that are listed before its own."
            barred = unknown | dict.fromkeys(later, why)
            for end, key in zip(("lower", "upper"), keys.bounds_of(name), strict=True):
                label = f"the {end} bound of '{name}'"
                wiring.declare(key, label, getattr(control, end), barred)
            later.remove(name)
        else:
            raise ModelError(
                f"the control '{name}' must be an Interval(lower, upper) or a Choice(values), "
                f"not {control!r}."
            )


def _connect_preferences(
    wiring: Wiring, declared: Mapping[str, Any], unknown: dict[str, str], constant: dict[str, str]
) -> None:
    wiring.declare(keys.BIAS, "present_bias", declared["present_bias"], constant)
    reward, terminal = declared["reward"], declared["terminal"]
    if isinstance(reward, EpsteinZin):
        wiring.declare(keys.CONSUMPTION, "consumption", reward.consumption, unknown)
        wiring.declare(keys.RISK_AVERSION, "risk_aversion", reward.risk_aversion, constant)
        wiring.declare(keys.ELASTICITY, "elasticity", reward.elasticity, constant)
        wiring.derive(keys.REWARD, lambda c: c, keys.CONSUMPTION)
    else:
        payoff = keys.OF_REWARD if declared["bequest"] is None else keys.OF_FLOW
        _connect_payoff(wiring, payoff, "the reward", reward, unknown)
    if terminal is not None:
        if declared["horizon"] is None:
            raise ModelError("a terminal value needs a horizon. Give horizon=T, or drop it.")
        why = "but nothing is chosen after the last period. Write it in terms of the states."
        barred = unknown | dict.fromkeys(declared["controls"], why)
        _connect_payoff(wiring, keys.OF_TERMINAL, "the terminal value", terminal, barred)


def _connect_payoff(
    wiring: Wiring, payoff: keys.Payoff, label: str, given: Any, barred: dict[str, str]
) -> None:
    if not isinstance(given, CRRA):
        wiring.declare(payoff.total, label, given, barred)
        return
    wiring.declare(payoff.consumption, f"CRRA's c in {label}", given.consumption, barred)
    wiring.declare(payoff.gamma, f"CRRA's gamma in {label}", given.gamma, barred)
    wiring.declare(payoff.weight, f"CRRA's weight in {label}", given.weight, barred)
    wiring.depends[payoff.shifted] = frozenset()
    wiring.derive(payoff.total, _weighted_utility, *payoff[1:])


def _weighted_utility(c: Quantity, gamma: Quantity, weight: Quantity, shifted: bool) -> Quantity:
    return weighted(weight, utility(c, gamma, shifted))


def _connect_transitions(
    wiring: Wiring, transitions: Mapping[Any, Any], space: Space, barred: dict[str, str]
) -> None:
    endogenous = [name for name in space.names if name not in space.chains]
    for name in transitions:
        if name in space.chains:
            raise ModelError(
                f"'{name}' is a MarkovChain, which moves by its matrix. Drop its transition, or "
                "make it Discrete."
            )
        if name in space.seen:
            raise ModelError(f"'{name}' is a Shock, drawn afresh each period. Drop its transition.")
        if name not in endogenous:
            raise ModelError(
                f"there is a transition for {name!r}, which is no state. "
                f"{suggest(name, endogenous)}"
            )
    for name in endogenous:
        if name not in transitions:
            raise ModelError(
                f"the state '{name}' has no transition. Say what it is tomorrow, as in "
                f"transitions={{'{name}': ...}}."
            )
        label, discrete = f"the transition of '{name}'", name in space.discrete
        wiring.declare(
            keys.transition_of(name), label, transitions[name], barred, "biuf" + "U" * discrete
        )
