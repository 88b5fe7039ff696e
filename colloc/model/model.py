"""The one description of a dynamic program from which everything else works."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError, suggest
from colloc.model.assembly import connect, name_everything
from colloc.model.function import Function
from colloc.model.preferences import CRRA, NEAR_LOG, EpsteinZin
from colloc.model.space import Branches, Space
from colloc.model.variables import Choice, Interval, checked_scale, describe
from colloc.model.wiring import Scope
from colloc.shocks.chain import MarkovChain, is_foreign_chain
from colloc.support.arrays import finite, read_only, whole
from colloc.support.display import Printable


class Shape(NamedTuple):
    """Whether no function switches as a control moves, and whether all are linear in it."""

    smooth: bool = False
    straight: bool = False


class Model(Printable):
    """The Bellman equation ``V(s) = max reward + discount * E[V(s')]``. It is immutable.

    A function's arguments are names: states, controls, definitions, parameters, ``t`` with a
    finite horizon and, in transitions only, shocks and ``next_<name>`` for tomorrow's value of
    a Markov state. Functions get broadcastable arrays. Wherever a function is expected, a
    number or a name will do.

    Parameters
    ----------
    states
        Name to a basis (continuous), a `MarkovChain` (exogenous), a `Discrete` (endogenous), or
        a function of parameters that returns one. A basis of several dimensions takes a tuple
        of names.
    controls
        Name to an `Interval` or a `Choice`.
    reward
        A function, in which ``-inf`` or ``nan`` marks an infeasible choice; or `CRRA`; or
        `EpsteinZin`.
    discount
        It may depend on states and controls; zero stops the problem.
    transitions
        Tomorrow's value of each continuous and each `Discrete` state.
    shocks
        Name to a `Shock`, drawn after the choice, or a function of parameters that returns one.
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

    def __init__(
        self,
        *,
        states: Mapping[Any, Any],
        controls: Mapping[str, Interval | Choice],
        reward: Any,
        discount: Any,
        transitions: Mapping[str, Any] | None = None,
        shocks: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        horizon: int | None = None,
        terminal: Any = None,
        present_bias: Any = 1.0,
    ) -> None:
        self._declared: dict[str, Any] = {
            "states": _table(states, "states"),
            "controls": _table(controls, "controls"),
            "shocks": _table(shocks, "shocks"),
            "definitions": _table(definitions, "definitions"),
            "reward": _own(reward),
            "transitions": _table(transitions, "transitions"),
            "discount": _own(discount),
            "present_bias": _own(present_bias),
            "horizon": None if horizon is None else whole(horizon, "horizon", 1),
            "terminal": _own(terminal),
            "params": {n: _parameter(n, v) for n, v in _table(params, "params").items()},
        }
        self._wiring = name_everything(self._declared)
        self._intervals = [n for n, c in self.controls.items() if isinstance(c, Interval)]
        self._choices = {n: c._values for n, c in self.controls.items() if isinstance(c, Choice)}
        self._recursive = isinstance(reward, EpsteinZin)
        self._makers = self._find_makers()
        self._made: dict[Any, Any] = {}
        self._build(None)
        connect(self._wiring, self._declared, self._space)
        self._lay_out_draws()
        self._settle()

    @property
    def states(self) -> Mapping[Any, Any]:
        """The bases, chains and discrete states, as built from the current parameters."""
        return MappingProxyType(self._built("states"))

    @property
    def shocks(self) -> Mapping[str, Any]:
        """The shocks, as built from the current parameters."""
        return MappingProxyType(self._space.shocks)

    @property
    def controls(self) -> Mapping[str, Any]:
        """The controls."""
        return MappingProxyType(self._declared["controls"])

    @property
    def definitions(self) -> Mapping[str, Any]:
        """The definitions."""
        return MappingProxyType(self._declared["definitions"])

    @property
    def transitions(self) -> Mapping[str, Any]:
        """The transitions."""
        return MappingProxyType(self._declared["transitions"])

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters."""
        return MappingProxyType(self._declared["params"])

    @property
    def reward(self) -> Any:
        """The reward, as it was given."""
        return self._declared["reward"]

    @property
    def discount(self) -> Any:
        """The discount, as it was given."""
        return self._declared["discount"]

    @property
    def horizon(self) -> int | None:
        """The number of periods, or None where there is no last one."""
        return self._declared["horizon"]

    @property
    def terminal(self) -> Any:
        """The terminal value, as it was given."""
        return self._declared["terminal"]

    def with_params(self, /, **changes: Any) -> Model:
        """Return the model with other parameters; only what depends on them is rebuilt."""
        for name in changes.keys() - self.params.keys():
            raise ModelError(f"the model has no parameter '{name}'. {suggest(name, self.params)}")
        params = self._declared["params"] | {n: _parameter(n, v) for n, v in changes.items()}
        model = object.__new__(type(self))
        vars(model).update(vars(self), _declared=self._declared | {"params": params})
        model._build(frozenset(changes))
        if model._outline() != self._outline():
            return self.replace(params=params)
        if model._space is not self._space:
            model._lay_out_draws()
        model._settle()
        return model

    def replace(self, /, **changes: Any) -> Model:
        """Return the model with some of its keywords replaced, each of them whole."""
        for name in changes.keys() - self._declared.keys():
            raise ModelError(f"Model has no keyword '{name}'. {suggest(name, self._declared)}")
        return Model(**self._declared | changes)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError("a Model is immutable. Use with_params or replace for a new one.")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(self._declared),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Model:
        return self.replace()

    def __repr__(self) -> str:
        lines = []
        for keyword, given in (self._declared | {"states": self._built("states")}).items():
            if isinstance(given, dict):
                entries = [f"{name}: {_brief(value)}" for name, value in given.items()]
                text = (", " if keyword == "params" else "\n" + " " * 16).join(entries)
            else:
                default = given is None or (keyword == "present_bias" and given == 1.0)
                text = "" if default else describe(given)
            lines += [f"  {keyword:<14}{text}"] * bool(text)
        return "\n".join(["Model", *lines])

    def _find_makers(self) -> dict[Any, tuple[Function, frozenset[str]]]:
        """Return the functions that make states and shocks, with the parameters they use."""
        makers, depends = {}, self._wiring.depends
        for key, given in (self._declared["states"] | self._declared["shocks"]).items():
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
        self._constants = Scope(self._wiring, self.params, None)
        made = {
            key: maker(self._constants)
            for key, (maker, uses) in self._makers.items()
            if changed is None or uses & changed
        }
        if made or changed is None:
            self._made = self._made | {key: _own_chain(value) for key, value in made.items()}
            self._space = Space(self._built("states"), self._built("shocks"))

    def _built(self, keyword: str) -> dict[Any, Any]:
        return {key: self._made.get(key, given) for key, given in self._declared[keyword].items()}

    def _outline(self) -> tuple[Any, ...]:
        """Return what the wiring assumes about the states and shocks."""
        free = [shock for shock in self._space.shocks.values() if not shock._fixed]
        return self._space.continuous, list(self._space.chains), free

    def _lay_out_draws(self) -> None:
        """Sort the chains into those that need a branch and those that are integrated out."""
        wiring, space = self._wiring, self._space
        moves = [key for key in wiring.functions if key.startswith(":next:")]
        read = [n for n in space.chains if f"next_{n}" in wiring.varying - {*self.controls}]
        read = [name for name in read if wiring.uses(moves, [f"next_{name}"])]
        self._branches = Branches(space, read)
        self._mixing = space.mixing([name for name in space.chains if name not in read])

    def _settle(self) -> None:
        """Work out, and check, what depends on the parameters alone."""
        wiring, space, constants = self._wiring, self._space, self._constants
        self._scales = [checked_scale(constants[f":scale:{name}"]) for name in self._choices]
        self._bias = _positive(constants[":bias"], "present_bias")
        if self._recursive:
            _positive(constants[":risk_aversion"], "risk_aversion")
            _positive(constants[":elasticity"], "elasticity")
            if self._bias != 1 or any(self._scales):
                raise ModelError(
                    "EpsteinZin values do not add up, so they cannot be combined with "
                    "present_bias or a taste_scale. Drop that, or use a CRRA reward."
                )
        self._shapes: dict[int | None, Shape] = {}  # By period, once it has been traced.
        # Epstein-Zin values are logarithms, whose expectations risk aversion tilts.
        self._tilt = 1 - float(constants[":risk_aversion"]) if self._recursive else 0.0
        self._steady_discount = wiring.depends[":discount"] <= self.params.keys()
        self._gamma = gamma = self._constant_gamma(":reward")
        endogenous = wiring.varying - space.chains.keys()
        weights = [":reward:weight", ":discount", ":terminal:weight"]
        # Then a constant added to utility changes no choice.
        self._exogenous_weights = gamma is not None and not wiring.uses(weights, endogenous)
        self._crra_terminal = gamma is not None and self._constant_gamma(":terminal") == gamma
        self._shifted = self._exogenous_weights and 0 < abs(1 - (gamma or 0)) < NEAR_LOG
        constants[":reward:shifted"] = self._shifted
        constants[":terminal:shifted"] = self._shifted and self._crra_terminal

    def _constant_gamma(self, key: str) -> float | None:
        """Return the gamma of a CRRA payoff, where it depends on parameters alone."""
        if not isinstance(self._declared[key[1:]], CRRA):
            return None
        if not self._wiring.depends[f"{key}:gamma"] <= self.params.keys():
            return None
        gamma = finite(self._constants[f"{key}:gamma"], "gamma")
        if gamma < 0:
            raise ModelError(f"CRRA needs gamma >= 0, not {gamma:g}. It is risk aversion.")
        return gamma


def _table(given: Mapping[Any, Any] | None, keyword: str) -> dict[Any, Any]:
    if given is not None and not hasattr(given, "items"):
        raise ModelError(f"{keyword} must be a dictionary by name, not {given!r}.")
    entries = {} if given is None else dict(given.items())
    return {key: _own_chain(_own(v)) for key, v in entries.items()}


def _own(given: Any) -> Any:
    """Copy whatever arrays and lists the user could change later."""
    if isinstance(given, Interval | CRRA | EpsteinZin):
        return dataclasses.replace(given, **{n: _own(v) for n, v in vars(given).items()})
    return copy.deepcopy(given) if isinstance(given, np.ndarray | list) else given


def _own_chain(state: Any) -> Any:
    return MarkovChain(state) if is_foreign_chain(state) else state


def _parameter(name: str, value: Any) -> Any:
    """Return a Python number or a read-only array of our own. Integers stay integers."""
    if type(value) in (float, int) and value == value:
        return value
    try:
        array = np.array(value, order="C")
        array = array.astype(float) if array.dtype.kind in "fO" else array
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.dtype.kind not in "biuf" or np.isnan(array).any():
        raise ModelError(f"the parameter '{name}' must be a number or an array, not {value!r}.")
    array = array.astype(np.int64) if array.dtype.kind in "iu" else array
    return read_only(array) if array.ndim else array.item()


def _positive(value: Any, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise ModelError(f"{what} must be positive, not {number:g}.")
    return number


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"array of shape {value.shape}"
    return f"{value:.6g}" if isinstance(value, float) else describe(value)


def _unpickle(data: bytes) -> Model:
    import cloudpickle

    return Model(**cloudpickle.loads(data))
