"""What an economy may measure of its populations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from colloc.errors import ModelError, one_of


@dataclass(frozen=True)
class Mean:
    """An aggregate: the mean over a population. A plain name or function stands for this.

    Parameters
    ----------
    what
        A state, a control, a definition or ``"value"``; or a function of those, of parameters, and
        of the economy's names.
    group
        Which population, if there are several.
    where
        A condition, given as `what` is. The mean is then among those who meet it.
    among
        "all", or the "entrants" of each date.

    Examples
    --------
    >>> entrants_value = Mean("value", among="entrants")
    >>> mean_debt = Mean("a", where=lambda a: a < 0)
    """

    what: Any
    _: KW_ONLY
    group: str | None = None
    where: Any = None
    among: str = "all"

    def __post_init__(self) -> None:
        one_of("among", self.among, ("all", "entrants"))


@dataclass(frozen=True)
class Total:
    """An aggregate: the sum over a population, whose size is one unless it has an `entry`.

    Parameters
    ----------
    what, group, where
        As for `Mean`. `what` may also be a number, so ``Total(1)`` is the size.

    Examples
    --------
    >>> jobs_lost = Total("labour", where=lambda stay: stay == 0)
    """

    what: Any
    _: KW_ONLY
    group: str | None = None
    where: Any = None


@dataclass(frozen=True)
class Statistic:
    """An aggregate: any number that follows from a population's distribution.

    Parameters
    ----------
    f
        A function of the `Distribution`. With a finite horizon it gets all ages, `pooled`.
    group
        Which population, if there are several.

    Examples
    --------
    >>> top_tenth = Statistic(lambda distribution: 1 - distribution.lorenz("a", 0.9))
    """

    f: Callable[[Any], Any]
    _: KW_ONLY
    group: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise ModelError(
                f"a Statistic is a function of the distribution, not {self.f!r}. For a mean, "
                "write Mean."
            )
