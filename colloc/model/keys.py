"""The keys of a model's functions. A definition needs none, since its name serves."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, partial
from typing import Any, NamedTuple


class Role(Enum):
    """What a function is for."""

    REWARD = auto()
    TERMINAL = auto()
    DISCOUNT = auto()  # All that stands before the expectation: patience times survival.
    PATIENCE = auto()  # The discount as it was declared, if there is survival too.
    KERNEL = auto()  # The same if it is random, and so stands inside the expectation.
    SURVIVAL = auto()
    BIAS = auto()
    RISK_AVERSION = auto()
    ELASTICITY = auto()
    TRANSITION = auto()
    PROBS = auto()
    LOWER = auto()
    UPPER = auto()
    SCALE = auto()
    CONSTRAINT = auto()
    INTEGRAND = auto()  # That of which one of the `expectations` is the mean.
    BEQUEST = auto()
    LEGACY = auto()  # The bequest's part of the reward, and the steps towards that.
    TYPED = auto()


class Key:
    """A role, and the state, control, shock or part of a payoff that it concerns, if any.

    Equal keys are one object, so a scope finds them by identity, as fast as it finds a name.
    """

    __slots__ = ("name", "role")
    role: Role
    name: str | None

    def __new__(cls, role: Role, name: str | None = None) -> Key:
        """Return the only key with this role and name."""
        key = super().__new__(cls)
        key.role, key.name = role, name
        return _KEYS.setdefault((role, name), key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Key, (self.role, self.name)

    def __repr__(self) -> str:
        return f"Key({self.role}, {self.name!r})"


class Payoff(NamedTuple):
    """The keys of a reward or a terminal value, and those of its parts if it is `CRRA`."""

    total: Key
    consumption: Key
    gamma: Key
    weight: Key
    shifted: Key


_KEYS: dict[tuple[Role, str | None], Key] = {}
Name = str | Key  # What a scope can be asked for.

OF_REWARD, OF_TERMINAL, OF_BEQUEST = (
    Payoff(*(Key(role, part) for part in (None, "consumption", "gamma", "weight", "shifted")))
    for role in (Role.REWARD, Role.TERMINAL, Role.BEQUEST)
)
REWARD, CONSUMPTION, GAMMA, WEIGHT, SHIFTED = OF_REWARD
TERMINAL, TERMINAL_WEIGHT = OF_TERMINAL.total, OF_TERMINAL.weight
DISCOUNT, PATIENCE, KERNEL = Key(Role.DISCOUNT), Key(Role.PATIENCE), Key(Role.KERNEL)
SURVIVAL, BIAS = Key(Role.SURVIVAL), Key(Role.BIAS)
RISK_AVERSION, ELASTICITY = Key(Role.RISK_AVERSION), Key(Role.ELASTICITY)
# With a bequest the reward is the user's own plus a legacy: the chance of dying times the discount,
# times the mean of what is bequeathed, which holds the discount instead if that is random.
OF_FLOW = OF_REWARD._replace(total=Key(Role.REWARD, "flow"))
FLOW, BEQUEST, LEGACY = OF_FLOW.total, OF_BEQUEST.total, Key(Role.LEGACY)
DYING, BEQUEATHED, MEAN_BEQUEST = (Key(Role.LEGACY, part) for part in ("weight", "draw", "mean"))
TYPED = Key(Role.TYPED)  # Gives each period's shocks that differ by type.
# The roles through which today bears on the continuation value.
AHEAD = Role.TRANSITION, Role.PROBS, Role.DISCOUNT, Role.KERNEL

transition_of: Callable[[str], Key] = cache(partial(Key, Role.TRANSITION))
probs_of: Callable[[str], Key] = cache(partial(Key, Role.PROBS))
scale_of: Callable[[str], Key] = cache(partial(Key, Role.SCALE))
constraint_of: Callable[[str], Key] = cache(partial(Key, Role.CONSTRAINT))
integrand_of: Callable[[str], Key] = cache(partial(Key, Role.INTEGRAND))


@cache
def bounds_of(control: str) -> tuple[Key, Key]:
    """Return the keys of a control's lower and upper bound."""
    return Key(Role.LOWER, control), Key(Role.UPPER, control)


def role_of(key: Name) -> Role | None:
    """Return a function's role; None if it is a definition."""
    return key.role if isinstance(key, Key) else None
