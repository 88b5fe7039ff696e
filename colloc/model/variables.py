"""The kinds of control, and the endogenous discrete state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.errors import ModelError
from colloc.shocks.distribution import brief, outcomes
from colloc.support.arrays import Array, finite, read_only


@dataclass(frozen=True, repr=False)
class Interval:
    """A continuous control.

    Parameters
    ----------
    lower, upper
        A number, a name, or a function of states, parameters, choices and earlier controls.
        Either may be infinite, and they may be equal.

    Examples
    --------
    >>> Interval(0, "cash")
    Interval(0, 'cash')
    """

    lower: Any
    upper: Any

    def __repr__(self) -> str:
        return f"Interval({describe(self.lower)}, {describe(self.upper)})"


class _Finite:
    """A list of distinct numbers or labels."""

    def __init__(self, values: ArrayLike) -> None:
        kind = type(self).__name__
        self._values = outcomes(values, f"a {kind}")
        if len(np.unique(self._values)) < len(self._values):
            raise ModelError(f"{kind}({brief(self._values)}) lists a value twice. Drop the repeat.")

    @property
    def values(self) -> Array:
        """The values, in the order given."""
        return read_only(self._values)


class Discrete(_Finite):
    """An endogenous state whose transition must land on one of `values`.

    Examples
    --------
    >>> Discrete(["working", "retired"])
    Discrete(['working', 'retired'])
    """

    def __repr__(self) -> str:
        return f"Discrete({brief(self._values)})"


class Choice(_Finite):
    """A control that takes one of `values`.

    Parameters
    ----------
    values
        Numbers or labels. Where the best are tied, the first is chosen.
    taste_scale
        A number, or a name or function of parameters. Where it is positive, each value carries
        an independent extreme-value shock of this scale and of mean zero, so choices are logit
        and the value is ``scale * log(sum(exp(v / scale)))``.

    Examples
    --------
    >>> Choice([0, 1], taste_scale=0.5)
    Choice([0, 1], taste_scale=0.5)
    """

    def __init__(self, values: ArrayLike, taste_scale: Any = 0.0) -> None:
        super().__init__(values)
        if not (callable(taste_scale) or isinstance(taste_scale, str)):
            taste_scale = checked_scale(taste_scale)
        self._taste_scale = taste_scale

    @property
    def taste_scale(self) -> Any:
        """The scale of the logit shocks, as it was given."""
        return self._taste_scale

    def __repr__(self) -> str:
        scale = f", taste_scale={describe(self._taste_scale)}" * bool(self._taste_scale)
        return f"Choice({brief(self._values)}{scale})"


def checked_scale(value: Any) -> float:
    """Return the scale of a taste shock."""
    scale = finite(value, "taste_scale")
    if scale < 0:
        raise ModelError(f"taste_scale cannot be negative, but is {scale:g}; 0 gives a hard max.")
    return scale


def describe(given: Any) -> str:
    """Show a function by its arguments, and anything else as it is."""
    code = getattr(given, "__code__", None)
    return repr(given) if code is None else f"f({', '.join(code.co_varnames[: code.co_argcount])})"
