"""A column of data that shows a control or a definition with an error."""

from __future__ import annotations

from dataclasses import dataclass

from colloc.errors import ModelError
from colloc.support.arrays import finite


@dataclass(frozen=True)
class Measured:
    """What a column of the data measures, with an independent normal error, for a `Likelihood`.

    Parameters
    ----------
    name
        A control or a definition, given the row's discrete choices.
    sd
        The error's standard deviation: a number, or the name of a parameter or of a definition
        that is made of parameters.
    log
        Whether the error is in logarithms. The density is then that of the column's logarithm.

    Examples
    --------
    >>> Measured("wage", sd="error", log=True)
    Measured(name='wage', sd='error', log=True)
    """

    name: str
    sd: float | str
    log: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ModelError(
                f"Measured takes the name of a control or a definition, not {self.name!r}."
            )
        if not isinstance(self.sd, str) and finite(self.sd, "the sd of a measurement") <= 0:
            raise ModelError(f"the sd of a measurement must be positive, not {self.sd}.")
