"""The draws that all families share: units, bases, bounds and income risk."""

import zlib
from typing import Any, TypeVar

import numpy as np

import colloc as cl

T = TypeVar("T")
Basis = cl.Spline | cl.Linear | cl.Chebyshev


class Sampler:
    """A random stream that depends only on a family and a seed, and notes what it draws."""

    def __init__(self, family: str, seed: int) -> None:
        self.random = np.random.default_rng([zlib.crc32(family.encode()), seed])
        self.notes: list[str] = []

    def note(self, name: str, value: T) -> T:
        """Add a draw to the case's description, and return it."""
        self.notes.append(f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}")
        return value

    def uniform(self, lower: float, upper: float) -> float:
        return float(self.random.uniform(lower, upper))

    def log_uniform(self, lower: float, upper: float) -> float:
        return float(np.exp(self.uniform(np.log(lower), np.log(upper))))

    def integer(self, lower: int, upper: int) -> int:
        """Draw an integer, with both ends included."""
        return int(self.random.integers(lower, upper + 1))

    def chance(self, probability: float) -> bool:
        return self.uniform(0, 1) < probability

    def pick(self, *options: T) -> T:
        return options[self.integer(0, len(options) - 1)]

    def unit(self) -> float:
        """Draw the unit of money. References work in units of one, and scale their answers."""
        return self.note("unit", self.pick(1.0, 1.0, 1.0, 1.0, 1e-3, 0.1, 100.0, 1e3, 5e4, 1e6))

    def horizon(self) -> tuple[int | None, dict[str, int]]:
        """Draw a horizon, infinite more often than not, and any age at which to ask."""
        horizon = self.note("horizon", self.integer(3, 30) if self.chance(0.35) else None)
        return horizon, {"t": self.note("t", self.integer(0, horizon - 2))} if horizon else {}

    def risk_aversion(self, highest: float = 10) -> float:
        """Draw a round number as often as not, since one and two have their own formulas."""
        gamma = self.pick(1.0, 2.0, self.log_uniform(0.5, highest), self.uniform(0.5, highest))
        return self.note("gamma", round(gamma, 2))

    def upper_bound(self, name: str, tight: Any, scale: float) -> Any:
        """Draw a bound that does not bind: the natural one, a large number, or none."""
        kind = self.note(f"{name}_bound", self.pick("tight", "tight", "generous", "infinite"))
        return {"tight": tight, "generous": 1000 * scale, "infinite": np.inf}[kind]

    def income_chain(self) -> cl.MarkovChain:
        """Draw persistent income with a median of one."""
        discretise = self.pick(cl.rouwenhorst, cl.rouwenhorst, cl.tauchen)
        size = self.pick(2, 3, 5, 7) if discretise is cl.rouwenhorst else self.pick(5, 7)
        rho = self.uniform(0.5, 0.96 if discretise is cl.rouwenhorst else 0.9)
        sd = self.uniform(0.1, 0.45)
        self.note("income", f"{discretise.__name__}({size}, {rho:.2f}, {sd:.2f})")
        return discretise(size, rho=rho, stationary_sd=sd).map(np.exp)

    def basis(
        self,
        lower: float,
        upper: float,
        splines: tuple[int, int],
        *,
        powers: tuple[float, ...] = (1,),
        linear: tuple[int, int] | None = None,
        polynomials: tuple[int, int] | None = None,
        around: float | None = None,
    ) -> Basis:
        """Draw a basis from the families that suit the model, each with its range of sizes."""
        family, power = self.uniform(0, 1), self.pick(*powers)
        domain = f"{lower:.4g}, {upper:.4g}"
        if polynomials and family < 0.3:
            size = self.integer(*polynomials)
            self.notes.append(f"Chebyshev({domain}, {size})")
            return cl.Chebyshev(lower, upper, size)
        if linear and family > 0.85:
            size = self.integer(*linear)
            self.notes.append(f"Linear({domain}, {size}, power={power})")
            return cl.Linear(lower, upper, size, power=power, around=around)
        size = self.integer(*splines)
        degree = self.pick(2, 4, 5) if self.chance(0.15) and size >= 8 else 3
        self.notes.append(f"Spline({domain}, {size}, degree={degree}, power={power})")
        return cl.Spline(lower, upper, size, degree=degree, power=power, around=around)
