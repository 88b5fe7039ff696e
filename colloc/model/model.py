"""The one description of a dynamic program from which everything else works."""

from __future__ import annotations

import copy
import dataclasses
import functools
import pickle
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.public import public
from colloc.errors import ModelError, suggest
from colloc.model.description import Description, own_chain
from colloc.model.preferences import CRRA, EpsteinZin
from colloc.model.rebased import Rebased
from colloc.model.variables import Choice, Interval, describe
from colloc.support.arrays import read_only, whole
from colloc.support.display import Printable
from colloc.support.portable import pickled
from colloc.support.runtime import check_length

_TABLES = {"states", "controls", "shocks", "definitions", "constraints", "expectations"}
_TABLES |= {"transitions", "entrants", "params"}


class Model(Printable):
    """The Bellman equation ``V(s) = max reward + discount * E[V(s')]``. It is immutable.

    A function's arguments are names: states, controls, definitions, parameters, ``t`` with a
    finite horizon and, in transitions and the discount only, shocks and ``next_<name>`` for
    tomorrow's value of a Markov state. Functions get broadcastable arrays. Wherever a function is
    expected, a number or a name will do.

    Parameters
    ----------
    states
        Name to a basis (continuous), a `MarkovChain` (exogenous), a `Discrete` (endogenous), a
        `Shock` (seen before the choice), `Types` (drawn for life), or a function of parameters and
        ``t`` that returns one. That of a chain or a shock may also read `Types`. One with
        several dimensions takes a tuple of names.
    controls
        Name to an `Interval` or a `Choice`. With none, the model values a stream of rewards.
    reward
        A function, in which ``-inf`` or ``nan`` marks an infeasible choice; or `CRRA`; or
        `EpsteinZin`.
    discount
        It may depend on states and controls; zero stops the problem. One that uses tomorrow's
        draws stands inside the expectation.
    transitions
        Tomorrow's value of each continuous and each `Discrete` state.
    shocks
        Name to a `Shock`, drawn after the choice, or a function of parameters, ``t`` and `Types`
        that returns one.
    definitions
        Name to an intermediate quantity. Policies, simulations and moments know these names.
    params
        Name to a number or an array.
    horizon
        The number of periods, ``t = 0, ..., horizon - 1``. The default is infinite.
    terminal
        The value after the last period, a function of the states. The default is zero.
    present_bias
        An extra factor on the whole future, as seen from today: quasi-geometric discounting by
        an agent who foresees it. The value is then the one that earlier selves use, which
        leaves this factor out.
    constraints
        Name to a function of states and controls that may not be negative.
    survival
        The chance of going on, which may depend on states and controls. It multiplies the
        discount, and the others leave simulations and distributions.
    entrants
        Where agents start: state to a value, a `Shock`, or a function of parameters that returns
        one. With a finite horizon, only the discrete states that they can reach are solved.
    expectations
        Name to a function of states, controls and definitions. The name stands for tomorrow's
        mean of it under the optimal policy, given today's choice, and is zero in a last period.
    bequest
        What one who dies after this period receives: a function or a `CRRA`. It may use shocks,
        and ``next_<name>`` for any state. Its weight is ``discount * (1 - survival)``. Nobody
        survives the last period, unless there is a `terminal` value.
    naive
        Whether an agent with `present_bias` expects to have none from tomorrow on. The value is
        then that of the patient plan, and the policy is what is done instead.

    Examples
    --------
    >>> import colloc as cl
    >>> cake = Model(
    ...     states={"w": cl.Spline(0, 1, 10)},
    ...     controls={"c": cl.Interval(0, "w")},
    ...     reward=cl.CRRA("c", 1),
    ...     transitions={"w": lambda w, c: w - c},
    ...     discount=0.9,
    ... )
    >>> round(cl.solve(cake).policy("c", w=0.5), 6)
    0.05
    """

    _original: Model | None = None  # Of a model that is `traced`, the one that its user sees.

    def __init__(
        self,
        *,
        states: Mapping[Any, Any],
        controls: Mapping[str, Interval | Choice] | None = None,
        reward: Any,
        discount: Any,
        transitions: Mapping[str, Any] | None = None,
        shocks: Mapping[Any, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        horizon: int | None = None,
        terminal: Any = None,
        present_bias: Any = 1.0,
        constraints: Mapping[str, Any] | None = None,
        survival: Any = None,
        entrants: Mapping[Any, Any] | None = None,
        expectations: Mapping[str, Any] | None = None,
        bequest: Any = None,
        naive: bool = False,
    ) -> None:
        given = {
            "states": states,
            "controls": controls,
            "shocks": shocks,
            "definitions": definitions,
            "reward": reward,
            "constraints": constraints,
            "expectations": expectations,
            "transitions": transitions,
            "survival": survival,
            "bequest": bequest,
            "entrants": entrants,
            "discount": discount,
            "present_bias": present_bias,
            "naive": naive,
            "horizon": horizon,
            "terminal": terminal,
            "params": params,
        }
        self._description = Description(self, _declared(given))

    @property
    def states(self) -> Mapping[Any, Any]:
        """The bases, chains and discrete states, as built from the current parameters."""
        return MappingProxyType(self._description.built("states"))

    @property
    def shocks(self) -> Mapping[str, Any]:
        """The shocks, as built from the current parameters."""
        return MappingProxyType(self._description.built("shocks"))

    @property
    def controls(self) -> Mapping[str, Any]:
        """The controls."""
        return MappingProxyType(self._description.declared["controls"])

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The definitions."""
        return MappingProxyType(self._description.declared["definitions"])

    @property
    def transitions(self) -> Mapping[str, Any]:
        """The transitions."""
        return MappingProxyType(self._description.declared["transitions"])

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters."""
        return MappingProxyType(self._description.declared["params"])

    @property
    def reward(self) -> Any:
        """The reward, as it was given."""
        return self._description.declared["reward"]

    @property
    def discount(self) -> Any:
        """The discount, as it was given."""
        return self._description.declared["discount"]

    @property
    def horizon(self) -> int | None:
        """The number of periods, or None where there is no last one."""
        return self._description.declared["horizon"]

    @property
    def terminal(self) -> Any:
        """The terminal value, as it was given."""
        return self._description.declared["terminal"]

    @property
    def constraints(self) -> Mapping[str, Any]:
        """The constraints."""
        return MappingProxyType(self._description.declared["constraints"])

    @property
    def expectations(self) -> Mapping[str, Any]:
        """The expectations."""
        return MappingProxyType(self._description.declared["expectations"])

    @property
    def survival(self) -> Any:
        """The chance of going on, as it was given."""
        return self._description.declared["survival"]

    @property
    def bequest(self) -> Any:
        """The bequest, as it was given."""
        return self._description.declared["bequest"]

    @property
    def entrants(self) -> Mapping[Any, Any]:
        """Where agents start, as it was given."""
        return MappingProxyType(self._description.declared["entrants"])

    def with_params(self, /, **changes: Any) -> Model:
        """Return the model with other parameters; only what depends on them is rebuilt."""
        for name in changes.keys() - self.params.keys():
            raise ModelError(f"the model has no parameter '{name}'. {suggest(name, self.params)}")
        params = self._description.params | {n: _parameter(n, v) for n, v in changes.items()}
        own = self._description
        return _model(type(self), lambda new: own.with_params(new, params, frozenset(changes)))

    def replace(self, /, **changes: Any) -> Model:
        """Return the model with some of its keywords replaced, each of them whole.

        A state or a shock that is handed back as this model built it still follows its parameters.
        """
        for name in changes.keys() - self._description.declared.keys():
            raise ModelError(
                f"Model has no keyword '{name}'. {suggest(name, self._description.declared)}"
            )
        own = self._description
        traces = own.wiring.traces if own.is_traced else None
        declared = _with_makers(own, _declared(own.declared | changes))
        return _model(Model, lambda new: Description(new, declared, traces))

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError("a Model is immutable. Use with_params or replace for a new one.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        own = self._description
        if not own.is_traced:
            return _unpickle, (pickled(own.declared),)
        traces = {label: trace.portable() for label, trace in own.wiring.traces.items()}
        return _unpickle_traced, (pickled((own.declared, traces)),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Model:
        return self.replace()

    def __repr__(self) -> str:
        lines = []
        for keyword, given in (
            self._description.declared | {"states": self._description.built("states")}
        ).items():
            if isinstance(given, dict):
                entries = [f"{name}: {_brief(value)}" for name, value in given.items()]
                text = (", " if keyword == "params" else "\n" + " " * 16).join(entries)
            else:
                default = given is None or given is False
                default |= keyword == "present_bias" and given == 1.0
                text = "" if default else describe(given)
            lines += [f"  {keyword:<14}{text}"] * bool(text)
        return "\n".join(["Model", *lines])


def described(model: Model) -> Description:
    """Return what the later layers read of a model."""
    return model._description


def traced(model: Model) -> Model:
    """Return the model with its functions fixed as they are now, unless they already are.

    So are all the models that `with_params` and `replace` make of it. Results keep such a model,
    and show the `original`.
    """
    own = model._description
    if own.is_traced:
        return model
    fixed = _model(type(model), own.traced)
    # A maker that has read another value has made states that the user's model does not show.
    fixed._original = model if own.is_built_like(fixed._description) else None
    return fixed


def original(model: Model) -> Model:
    """Return the model that a user sees in place of a `traced` one. Each solve traces it anew."""
    if not model._description.is_traced:
        return model
    if model._original is None:
        model._original = _model(type(model), model._description.untraced)
    return model._original


def rebased(model: Model, change: Callable[[Any, Basis], Basis]) -> Model:
    """Return the model on ``change(key, basis)`` for each basis, at every age and all parameters.

    A `traced` model stays so, and none of its functions is called.
    """
    own = model._description
    states = dict(own.declared["states"])
    for key, basis in own.space.bases.items():
        given, changed = states[key], functools.partial(change, key)
        states[key] = Rebased(given, changed) if callable(given) else public(changed(basis))
    return _model(type(model), lambda new: own.rebased(new, states))


def _model(kind: type[Model], describe: Callable[[Model], Description]) -> Model:
    model = object.__new__(kind)
    model._description = describe(model)
    return model


def _declared(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a model, checked, with nothing that the user could change later."""
    declared = {k: _table(x, k) if k in _TABLES else _own(x) for k, x in given.items()}
    horizon = None if given["horizon"] is None else whole(given["horizon"], "horizon", 1)
    params = {name: _parameter(name, value) for name, value in declared["params"].items()}
    if not isinstance(given["naive"], bool | np.bool_):
        raise ModelError(
            f"naive must be True or False, not {given['naive']!r}. The bias is `present_bias`."
        )
    return declared | {"horizon": horizon, "params": params, "naive": bool(given["naive"])}


def _with_makers(old: Description, declared: dict[str, Any]) -> dict[str, Any]:
    """Put back the functions that built some states and shocks, if their arguments remain."""
    known = {*declared["params"], *declared["definitions"], *["t"] * bool(declared["horizon"])}
    known |= {name for key in declared["states"] for name in np.atleast_1d(key).tolist()}
    for keyword in ("states", "shocks"):
        for key, built in old.built(keyword).items():
            maker = old.wiring.makers.get(key)
            if maker and declared[keyword].get(key) is built and known >= {*maker.arguments}:
                declared[keyword][key] = old.declared[keyword][key]
    return declared


def _table(given: Mapping[Any, Any] | None, keyword: str) -> dict[Any, Any]:
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{keyword} must be a dictionary by name, not {given!r}.")
    entries = {} if given is None else dict(given.items())
    return {key: own_chain(_own(v)) for key, v in entries.items()}


def _own(given: Any) -> Any:
    """Copy whatever arrays and lists the user could change later."""
    if isinstance(given, Interval | CRRA | EpsteinZin):
        return dataclasses.replace(given, **{n: _own(v) for n, v in vars(given).items()})
    return copy.deepcopy(given) if isinstance(given, np.ndarray | list) else given


def _parameter(name: str, value: Any) -> Any:
    """Return a Python number or a read-only array of our own. Integers stay integers."""
    if type(value) in (float, int) and value == value:
        return value
    check_length(value, f"the parameter '{name}'", "numbers")
    try:
        array = np.array(value, order="C")
        array = array.astype(float) if array.dtype.kind in "fO" else array
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise ModelError(f"the parameter '{name}' must be a number or an array, not {value!r}.")
    array = array.astype(np.int64) if array.dtype.kind in "iu" else array
    return read_only(array) if array.ndim else array.item()


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"array of shape {value.shape}"
    return f"{value:.6g}" if isinstance(value, float) else describe(value)


def _unpickle(data: bytes) -> Model:
    return Model(**pickle.loads(data))


def _unpickle_traced(data: bytes) -> Model:
    declared, traces = pickle.loads(data)
    declared = {"bequest": None, "naive": False} | declared
    return _model(Model, lambda new: Description(new, _declared(declared), traces))
