"""Checking a model's declarations against one another, and wiring them together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from colloc.errors import ModelError, suggest
from colloc.graph.traced import Quantity
from colloc.model.function import Probabilities
from colloc.model.preferences import CRRA, EpsteinZin, utility, weighted
from colloc.model.space import Space
from colloc.model.variables import Choice, Interval
from colloc.model.wiring import Wiring
from colloc.shocks.quadrature import has_fixed_probs


def name_everything(declared: Mapping[str, Any]) -> Wiring:
    """Return a wiring that knows every name and the definitions, but no other function yet."""
    states = [name for key in declared["states"] for name in names_in(key)]
    groups = {
        "the period": ["t"] * (declared["horizon"] is not None),
        "a state": states,
        "a control": list(declared["controls"]),
        "a shock": list(declared["shocks"]),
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
    wiring = Wiring(varying, groups["a parameter"] + groups["the period"])
    wiring.define(declared["definitions"])
    return wiring


def names_in(key: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return the states that a key of `states` names."""
    return key if isinstance(key, tuple) else (key,)


def connect(wiring: Wiring, declared: Mapping[str, Any], space: Space) -> None:
    """Add the bounds, preferences, transitions and probabilities, each with what it may use."""
    taken = {*space.names, *declared["controls"], *space.shocks}
    tomorrow = {f"next_{n}": n for n in space.names if f"next_{n}" in wiring.varying - taken}
    never = {
        key: f"but `next_` is for Markov states. Use whatever the transition of '{name}' uses."
        for key, name in tomorrow.items()
        if name not in space.chains
    }
    unknown_today = dict.fromkeys(
        [*space.shocks, *tomorrow],
        "which is drawn after today's choice, so only transitions may use it. If it is paid "
        "out today, use its expectation: `sum(p * f(x) for x, p in zip(shock.values, "
        "shock.probs))`. If it is seen before choosing, it is a state: make it a MarkovChain whose "
        "rows are all alike.",
    )
    constant = dict.fromkeys([*wiring.varying, "t"], "but it may depend on parameters alone.")
    constant = {name: why for name, why in constant.items() if name not in declared["params"]}
    for name in declared["definitions"]:
        wiring.forbid(name, never)
    _connect_controls(wiring, declared["controls"], unknown_today, constant)
    _connect_preferences(wiring, declared, unknown_today, constant)
    _connect_transitions(wiring, declared["transitions"], space, never)
    for name, shock in space.shocks.items():
        if not has_fixed_probs(shock):
            label = f"the probabilities of '{name}'"
            given = Probabilities(label, shock.probs, wiring.depends, len(shock.values))
            wiring.add(f":probs:{name}", given)
            wiring.forbid(f":probs:{name}", unknown_today)


def _connect_controls(
    wiring: Wiring, controls: Mapping[str, Any], unknown: dict[str, str], constant: dict[str, str]
) -> None:
    later = [name for name, control in controls.items() if isinstance(control, Interval)]
    for name, control in controls.items():
        if isinstance(control, Choice):
            label = f"the taste_scale of '{name}'"
            wiring.declare(f":scale:{name}", label, control.taste_scale, constant)
        elif isinstance(control, Interval):
            why = "but a bound may use only the continuous controls that are listed before its own."
            barred = unknown | dict.fromkeys(later, why)
            for end in ("lower", "upper"):
                label = f"the {end} bound of '{name}'"
                wiring.declare(f":{end}:{name}", label, getattr(control, end), barred)
            later.remove(name)
        else:
            raise ModelError(
                f"the control '{name}' must be an Interval(lower, upper) or a Choice(values), "
                f"not {control!r}."
            )


def _connect_preferences(
    wiring: Wiring, declared: Mapping[str, Any], unknown: dict[str, str], constant: dict[str, str]
) -> None:
    wiring.declare(":discount", "the discount", declared["discount"], unknown)
    wiring.declare(":bias", "present_bias", declared["present_bias"], constant)
    reward, terminal = declared["reward"], declared["terminal"]
    if isinstance(reward, EpsteinZin):
        wiring.declare(":reward:c", "consumption", reward.consumption, unknown)
        wiring.declare(":risk_aversion", "risk_aversion", reward.risk_aversion, constant)
        wiring.declare(":elasticity", "elasticity", reward.elasticity, constant)
        wiring.derive(":reward", lambda c: c, ":reward:c")
    else:
        _connect_payoff(wiring, ":reward", "the reward", reward, unknown)
    if terminal is not None:
        if declared["horizon"] is None:
            raise ModelError("a terminal value needs a horizon. Give horizon=T, or drop it.")
        why = "but nothing is chosen after the last period. Write it in terms of the states."
        barred = unknown | dict.fromkeys(declared["controls"], why)
        _connect_payoff(wiring, ":terminal", "the terminal value", terminal, barred)


def _connect_payoff(
    wiring: Wiring, key: str, label: str, given: Any, barred: dict[str, str]
) -> None:
    if not isinstance(given, CRRA):
        wiring.declare(key, label, given, barred)
        return
    parts = {"c": given.consumption, "gamma": given.gamma, "weight": given.weight}
    for part, value in parts.items():
        wiring.declare(f"{key}:{part}", f"CRRA's {part} in {label}", value, barred)
    wiring.depends[f"{key}:shifted"] = frozenset()
    wiring.derive(key, _weighted_utility, *(f"{key}:{part}" for part in [*parts, "shifted"]))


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
        wiring.declare(f":next:{name}", label, transitions[name], barred, labels=discrete)
