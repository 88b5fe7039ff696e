"""A model's names and data, and samples of what its functions return.

Checkpoints of format 1 hold hashes of these, so the usual samples must stay as they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.model.keys import CONSUMPTION, OF_TERMINAL, Key, Name, Role, bounds_of, role_of
from colloc.model.wiring import Scope
from colloc.shocks.chain import Types
from colloc.shocks.quadrature import has_fixed_probs
from colloc.storage.released_names import saved_name
from colloc.support.arrays import Array, product

_FEWEST_ROWS, _USUAL_ROWS, _MOST_ROWS = 32, 512, 4096
_NODE_ROWS = 16_384  # For all periods together.
# Another machine may round differently, and a function's cancellations magnify that.
_DATA_TOLERANCE, _FUNCTION_TOLERANCE = 1e-12, 1e-9
# A record without this key may have QuantEcon's Gaussian rules, whose weights have six digits.
EXACT_RULES = "exact rules"
_OLD_RULES = {"the probability of": 1e-5, "the transition matrix of": 1e-5, "the value of": 1e-10}


def outline(model: Description) -> dict[str, Any]:
    """Return the names, as JSON can hold them. The order counts where it orders the arrays."""
    space = model.space
    # These are listed only where a model has them, so that the outline of any other stays as it is.
    more = {
        "shocks that are seen first": list(space.seen),
        "states or shocks that move together": [
            list(n) for n in (space.groups | space.draws).values() if n[1:]
        ],
        "constraints": sorted(model.declared["constraints"]),
        "expectations": model.expectations,
        "states of entrants": sorted(name for entry in model.entrants for name in entry.values),
        "survival": model.mortal,
        "a bequest": model.bequeaths,
        "naive": model.naive,
        "a random discount": model.has_kernel,
        "states or shocks by age": model.by_age,
        "types": [n for n, chain in space.chains.items() if isinstance(chain, Types)],
    }
    return {what: value for what, value in more.items() if value} | {
        "horizon": model.horizon,
        "continuous states": space.continuous,
        "discrete states": list(space.discrete),
        "Markov states": list(space.chains),
        "continuous controls": model.intervals,
        "choices": list(model.choices),
        "shocks": list(space.shocks),
        "definitions": sorted(model.definitions),
        "parameters": sorted(model.params),
        "kind of reward": _kind(model, model.reward, CONSUMPTION),
        "kind of terminal value": _kind(model, model.terminal, OF_TERMINAL.consumption),
        "shocks with fixed probabilities": [
            n for n, s in space.shocks.items() if has_fixed_probs(s)
        ],
        "grouping of states into bases": [_names(key) for key in space.bases],
    }


def fingerprint(model: Description, at_nodes: bool = False) -> dict[str, Array]:
    """Return the model's data, some inputs for its functions, and what they return there."""
    arrays = {f"data/{key}": array for key, _, array in _data(model)}
    rng = np.random.default_rng(0)
    for t in periods(model):
        inputs = draw_inputs(model.at(min(t, (model.horizon or 1) - 1)), t, rng, at_nodes)
        arrays |= {f"input/{t}/{name}": x for name, x in inputs.items()}
        arrays |= {f"output/{t}/{saved_name(key)}": y for key, y in _outputs(model, t, inputs)}
    return arrays


def stored_inputs(model: Description, saved: Mapping[str, Array]) -> list[dict[str, Array]]:
    """Return the inputs of each period, from a `fingerprint`."""
    inputs: list[dict[str, Array]] = [{} for _ in periods(model)]
    for key in (key for key in saved if key.startswith("input/")):
        _, t, name = key.split("/")
        inputs[int(t)][name] = saved[key]
    return inputs


def changed_data(model: Description, saved: Mapping[str, Array]) -> Iterator[str]:
    """Say which parameters, chains, shocks and lists of values differ. The outlines must agree."""
    return _changed((datum for datum in _data(model) if "/ends/" not in datum[0]), saved)


def changed_domains(model: Description, saved: Mapping[str, Array]) -> Iterator[str]:
    """Say which domains differ after the first period, whose bases are compared whole."""
    return _changed((datum for datum in _data(model) if "/ends/" in datum[0]), saved)


def changed_functions(model: Description, saved: Mapping[str, Array]) -> Iterator[str]:
    """Say which functions return something else, each with an example. The data must agree."""
    reported = set()
    for t, inputs in enumerate(stored_inputs(model, saved)):
        for key, now in _outputs(model, t, inputs):
            was = saved[f"output/{t}/{saved_name(key)}"]
            if key not in reported and (difference := example(model, key, t, inputs, was, now)):
                reported.add(key)
                yield difference


def example(
    model: Description, key: Name, t: int, inputs: Mapping[str, Array], was: Array, now: Array
) -> str | None:
    """Show an input at which a function's results differ, if there is one."""
    if agree(was, now, _FUNCTION_TOLERANCE):
        return None
    label, uses = model.wiring.functions[key].label, model.wiring.depends[key]
    if was.shape != now.shape:
        return f"{label} returns something else, or fails"
    at = int(_apart(was, now, _FUNCTION_TOLERANCE).argmax())
    used = {n: x.item(at % len(x)) for n, x in inputs.items() if n in uses}
    place = [f"{n}={x:.6g}" if type(x) is float else f"{n}={x}" for n, x in used.items()]
    place += [f"t={t}"] * (model.horizon is not None)
    where = f" at {', '.join(place)}" * bool(place)
    return f"{label}{where} was {was.item(at)!r}, and is now {now.item(at)!r}"


def _changed(data: Iterable[tuple[str, str, Array]], saved: Mapping[str, Array]) -> Iterator[str]:
    for key, label, now in data:
        was = saved[f"data/{key}"]
        if was.shape != now.shape:
            yield f"{label}: the shape was {was.shape}, and is now {now.shape}"
        elif (wrong := _apart(was, now, _tolerance(label, saved))).any():
            at = int(wrong.argmax())
            where = f" at {np.argwhere(wrong)[0].tolist()}" if now.ndim else ""
            yield f"{label}{where} was {was.item(at)!r}, and is now {now.item(at)!r}"


def _tolerance(label: str, saved: Mapping[str, Array]) -> float:
    looser = {} if EXACT_RULES in saved else _OLD_RULES
    return next((x for start, x in looser.items() if label.startswith(start)), _DATA_TOLERANCE)


def _names(key: Any) -> list[str]:
    return list(key) if isinstance(key, tuple) else [key]


def _kind(model: Description, given: Any, consumption: Key) -> str | None:
    if given is None:
        return None
    return type(given).__name__ if consumption in model.wiring.functions else "function"


def _data(model: Description) -> Iterator[tuple[str, str, Array]]:
    """Yield the key in a file, the words in a message, and the array."""
    for name, value in model.params.items():
        yield name, f"the parameter '{name}'", np.asarray(value)
    for values, probs in model.entrants:
        for name, x in values.items():
            yield f"{name}/entry", f"the entrants' '{name}'", x
            yield f"{name}/entry_probs", f"the probability of the entrants' '{name}'", probs
    yield from _of_states(model)
    for t in range(1, model.horizon or 1) if model.by_age else ():
        yield from (
            (f"{key}/{t}", f"{label} at t={t}", x) for key, label, x in _of_states(model.at(t))
        )
        space = model.at(t).space
        for name, axis in zip(space.continuous, space.basis.axes, strict=True):
            yield (
                f"{name}/ends/{t}",
                f"the domain of '{name}' at t={t}",
                np.array([axis.lower, axis.upper]),
            )


def _of_states(model: Description) -> Iterator[tuple[str, str, Array]]:
    space = model.space
    for name, values in space.seen.items():
        yield name, f"the value of '{name}'", values
        yield f"{name}/probs", f"the probability of '{name}'", np.asarray(space.seen_probs)
    shocks = {name: shock.values for name, shock in space.shocks.items()}
    for name, values in (space.discrete | model.choices | shocks).items():
        yield name, f"the value of '{name}'", values
    for typed in space.typed.values():
        for name, values in typed.values.items():
            yield name, f"the value of '{name}'", values
            yield f"{name}/probs", f"the probability of '{name}'", typed.probs
    for part in (part for part in space.parts if part.shares is not None):
        if not isinstance(space.chains[name := part.names[0]], Types):
            yield f"{name}/shares", f"the share of '{name}'", np.asarray(part.shares)
    for name, chain in space.chains.items():
        yield f"{name}/matrix", f"the transition matrix of '{name}'", chain.matrix
        if isinstance(chain, Types):
            yield f"{name}/shares", f"the share of '{name}'", chain.shares
    for name, shock in space.shocks.items():
        if has_fixed_probs(shock):
            yield f"{name}/probs", f"the probability of '{name}'", np.asarray(shock.probs)


def periods(model: Description) -> range:
    """Return the periods to probe. The one after the last is that of the terminal value."""
    return range((model.horizon or 1) + (model.terminal is not None))


def scope_at(model: Description, t: int, inputs: Mapping[str, Array]) -> Scope:
    """Return the scope that evaluates functions at some inputs."""
    period = {} if model.horizon is None else {"t": t}
    return Scope(model.wiring, {**model.params, **period, **inputs}, None)


def draw_inputs(
    model: Description, t: int, rng: np.random.Generator, at_nodes: bool
) -> dict[str, Array]:
    """Return states, draws and controls, with every discrete state and choice if there is room."""
    space, lists = model.space, model.space.discrete | model.choices
    shape = [len(values) for values in lists.values()]
    draws = {name: shock.values for name, shock in space.shocks.items()} | space.seen
    draws |= {name: x.ravel() for own in space.typed.values() for name, x in own.values.items()}
    draws |= dict.fromkeys(model.expectations, np.linspace(0.1, 0.9, 7))
    draws |= {
        f"next_{name}": space.discrete[name]
        for name in space.chains
        if f"next_{name}" in model.wiring.varying - {*space.names, *model.controls, *draws}
    }
    count = math.prod(shape)
    wanted = max(4 * count, _USUAL_ROWS // len(periods(model)), _FEWEST_ROWS)
    rows = min(max([wanted, *map(len, draws.values())]), _MOST_ROWS)
    picks = np.unravel_index(np.resize(rng.permutation(count), rows), shape or [1])
    inputs = {name: values[at] for (name, values), at in zip(lists.items(), picks, strict=False)}
    inputs |= {name: rng.permutation(np.resize(values, rows)) for name, values in draws.items()}
    for name, axis in zip(space.continuous, space.basis.axes, strict=True):
        # Half go where the basis is crowded, since that is where the model bends.
        even = rng.uniform(axis.lower, axis.upper, rows - rows // 2)
        inputs[name] = rng.permutation(np.concatenate([even, axis.grid(rows // 2)]))
    inputs = _at_nodes(model, inputs, rng) if at_nodes else inputs
    rows = max(map(len, inputs.values()), default=rows)
    for name in model.intervals if t != model.horizon else []:
        scope, share = scope_at(model, t, inputs), rng.beta(0.5, 0.5, rows).clip(1e-3, 1 - 1e-3)
        with np.errstate(all="ignore"):
            low, high = (1.0 * scope[key] for key in bounds_of(name))
            odds = share / (1 - share)
            inputs[name] = np.select(
                [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
                [low + share * (high - low), low + odds, high - odds],
                odds - 1 / odds,
            )
    return inputs


def _at_nodes(
    model: Description, inputs: Mapping[str, Array], rng: np.random.Generator
) -> dict[str, Array]:
    """Add each node with each discrete state and choice, or as many as fit, corners first."""
    space, lists = model.space, model.space.discrete | model.choices
    room = max(_NODE_ROWS // len(periods(model)), _FEWEST_ROWS)
    ends = [np.array([axis.lower, axis.upper]) for axis in space.basis.axes]
    parts = [inputs]
    for grids in (ends, [axis.coordinates[0] for axis in space.basis.axes]):
        columns = lists | dict(zip(space.continuous, grids, strict=True))
        if math.prod(map(len, columns.values())) <= room:
            parts.append(dict(zip(columns, product(*columns.values()), strict=True)))
        else:
            parts.append({name: rng.choice(x, room) for name, x in columns.items()})
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[1]}
    rows = max(map(len, {**inputs, **joined}.values()))
    return {name: np.resize(x, rows) for name, x in inputs.items()} | joined


def _outputs(
    model: Description, t: int, inputs: Mapping[str, Array]
) -> Iterator[tuple[Name, Array]]:
    """Yield what each of the user's functions returns. Rules of colloc's own have no label."""
    scope = scope_at(model, t, inputs)
    for key, function in model.wiring.functions.items():
        if function.label and (role_of(key) is Role.TERMINAL) == (t == model.horizon):
            yield key, output(model, key, scope, inputs)


def output(model: Description, key: Name, scope: Scope, inputs: Mapping[str, Array]) -> Array:
    """Return what one function gives in the scope of some inputs."""
    rows = max(map(len, inputs.values()))
    try:
        with np.errstate(all="ignore"):
            result = scope[key]
    except ModelError:
        # Solving never asks for some, such as `income[t + 1]` in the last period.
        return np.array("undefined")
    if role_of(key) is Role.PROBS:
        result = np.array([np.broadcast_to(part, rows) for part in result])
    elif key not in model.definitions or any(model.wiring.functions[key].varying):
        result = np.broadcast_to(result, rows)
    # A definition may be any object, which then shows in the functions that use it.
    plain = np.isscalar(result) or (type(result) is np.ndarray and result.dtype.kind != "O")
    return np.array(result if plain else "an object")


def agree(was: Any, now: Any, tolerance: float = _DATA_TOLERANCE) -> bool:
    """Return whether two arrays are the same but for rounding."""
    was, now = np.asarray(was), np.asarray(now)
    return was.shape == now.shape and not _apart(was, now, tolerance).any()


def _apart(was: Array, now: Array, tolerance: float) -> Array:
    if "U" in (was.dtype.kind, now.dtype.kind):
        return np.asarray(was.astype(str) != now.astype(str))
    was, now = was.astype(float), now.astype(float)
    sizes = np.abs(was[np.isfinite(was)])
    floor = 1e-3 * tolerance * np.median(sizes) if sizes.size else 0.0
    return np.asarray(~np.isclose(now, was, rtol=tolerance, atol=floor, equal_nan=True))
