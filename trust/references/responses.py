"""Means of a population along paths of prices, by a backward and a forward pass on a fine grid.

Each function returns one that takes the paths of some parameters, after which all is at rest.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse
from scipy.special import ndtr

Array = np.ndarray
Prices = Mapping[str, float]
Follow = Callable[[Mapping[str, Array]], dict[str, Array]]


def savers(
    rest: Prices,
    gamma: float,
    income: Array,
    matrix: Array,
    top: float,
    skill: Array | None = None,
    living: Array | None = None,
    growth: float = 0.0,
) -> Follow:
    """Follow those who spend (1 + r) a + w e + transfer, for ever or over the ages of `skill`."""
    a, ages = top * np.linspace(0, 1, 1500 if skill is None else 700) ** 3, skill is not None
    pay = np.multiply.outer([1.0] if skill is None else skill, income)[..., None]
    shares = np.linalg.matrix_power(matrix, 5000)[0]

    def cash(p: Prices) -> Array:
        return (1 + p["r"]) * a + p["w"] * pay + p["transfer"]

    def step_back(marginal: Array, p: Prices) -> tuple[Array, Array]:
        later = matrix @ (
            np.roll(marginal, -1, axis=0) * living[:, None, None] if ages else marginal
        )
        needed = (p["beta"] * later + 1e-100) ** (-1 / gamma) + a
        rows = zip(cash(p).reshape(-1, len(a)), needed.reshape(-1, len(a)), strict=True)
        saved = np.reshape([np.interp(x, knots, a) for x, knots in rows], later.shape)
        return (1 + p["r"]) * (cash(p) - saved) ** -gamma, saved

    def mover(saved: Array) -> Callable[[Array], Array]:
        below = np.minimum(a.searchsorted(saved, "right") - 1, len(a) - 2)
        up = ((saved - a[below]) / np.diff(a)[below]).ravel()
        at = (below + len(a) * np.arange(saved.size // len(a)).reshape(*saved.shape[:2], 1)).ravel()
        columns = np.tile(np.arange(saved.size), 2)
        lottery = sparse.csr_array(
            (np.r_[1 - up, up], (np.r_[at, at + 1], columns)), (saved.size,) * 2
        )

        def move(mass: Array) -> Array:
            later = matrix.T @ (lottery @ mass.ravel()).reshape(mass.shape)
            if ages:
                later = np.roll(later * living[:, None, None] / (1 + growth), 1, axis=0)
                later[0] = np.outer(shares, a == 0)
            return later

        return move

    marginal = _limit(lambda x: step_back(x, rest)[0], (0.1 * cash(rest)) ** -gamma, True)
    steady = _limit(mover(step_back(marginal, rest)[1]), 0 * marginal + np.outer(shares, a == 0))

    def follow(paths: Mapping[str, Array]) -> dict[str, Array]:
        later, mass, chosen, found = marginal, steady, [], []
        for p in _dates(rest, paths)[::-1]:
            later, saved = step_back(later, p)
            chosen.append((saved, cash(p) - saved))
        for saved, c in chosen[::-1]:
            found.append([(mass * x).sum() / mass.sum() for x in (saved, c)])
            mass = mover(saved)(mass)
        return dict(zip(("savings", "c"), np.transpose(found), strict=True))

    return follow


def adjusters(
    rest: Prices,
    x: Array,
    drift: float,
    sd: float,
    flow: Callable[[Array, Prices], Array],
    resale: Callable[[Array], Array],
    outputs: Mapping[str, Callable[[Array, Array, float], Array]],
) -> Follow:
    """Follow firms that keep y = x or pay a `cost` to choose y, and then move on to y + drift + e.

    They earn ``flow(y) + resale(x)``. An output is a function of x, y and whether they adjust.
    """
    motion = _normal(x, x + drift, sd)

    def step_back(value: Array, p: Prices) -> tuple[Array, Array, float]:
        kept = flow(x, p) + motion @ value / (1 + p["r"])
        k = 1 + kept[1:-1].argmax()
        slope, bend = (kept[k + 1] - kept[k - 1]) / 2, np.diff(kept[k - 1 : k + 2], 2)[0]
        gain, chance = _positive_part(kept[k] - slope**2 / bend / 2 - p["cost"] - kept)
        return resale(x) + kept + gain, chance, x[k] - slope / bend * (x[1] - x[0])

    def move(mass: Array, chance: Array, target: float) -> Array:
        return (mass * (1 - chance)) @ motion + mass @ chance * _normal(x, target + drift, sd)

    # Choices do not depend on the level of the value, so relative values will do.
    value = _limit(lambda v: (new := step_back(v, rest)[0]) - new.mean(), resale(x))
    choice = step_back(value, rest)[1:]
    steady = _limit(lambda mass: (mass + move(mass, *choice)) / 2, np.full(len(x), 1 / len(x)))

    def follow(paths: Mapping[str, Array]) -> dict[str, Array]:
        later, mass, chosen, found = value, steady, [], []
        for p in _dates(rest, paths)[::-1]:
            later, *own = step_back(later, p)
            chosen.append(own)
        for chance, target in chosen[::-1]:
            means = (chance * f(x, target, 1) + (1 - chance) * f(x, x, 0) for f in outputs.values())
            found.append([mass @ own for own in means])
            mass = move(mass, chance, target)
        return dict(zip(outputs, np.transpose(found), strict=True))

    return follow


def leavers(
    rest: Prices, z: Array, rho: float, sd: float, entrants: tuple[float, float], theta: float
) -> Follow:
    """Follow firms that hire at a wage of one, and then leave: below any `bar`, or at will."""
    motion, entering = _normal(z, rho * z, sd), _normal(z, *entrants)

    def labour(p: Prices) -> Array:
        return (theta * p["price"] * np.exp(z)) ** (1 / (1 - theta))

    def step_back(value: Array, p: Prices) -> tuple[Array, Array]:
        later, stays = _positive_part(motion @ value)
        stays = _positive_part(z - p["bar"])[1] if "bar" in p else stays
        return labour(p) * (1 / theta - 1) - p["fixed"] + p["beta"] * later, stays

    def move(mass: Array, stays: Array) -> Array:
        return (mass * stays) @ motion + mass @ (1 - stays) * entering

    value = _limit(lambda v: step_back(v, rest)[0], 0 * z)
    staying = step_back(value, rest)[1]
    steady = _limit(lambda mass: move(mass, staying), entering)

    def follow(paths: Mapping[str, Array]) -> dict[str, Array]:
        later, mass, chosen, found = value, steady, [], []
        for p in _dates(rest, paths)[::-1]:
            later, stays = step_back(later, p)
            chosen.append((stays, labour(p)))
        for stays, hired in chosen[::-1]:
            found.append([mass @ stays, mass @ hired])
            mass = move(mass, stays)
        return dict(zip(("stay", "labour"), np.transpose(found), strict=True))

    return follow


def _dates(rest: Prices, paths: Mapping[str, Array]) -> list[Prices]:
    rows = zip(*paths.values(), strict=True)
    return [{**rest, **dict(zip(paths, row, strict=True))} for row in rows]


def _normal(x: Array, mean: Array | float, sd: float) -> Array:
    density = np.exp(-(((x - np.asarray(mean)[..., None]) / sd) ** 2) / 2) + 1e-200
    return density / density.sum(axis=-1, keepdims=True)


def _positive_part(gap: Array) -> tuple[Array, Array]:
    """Return it, and whether the gap is positive, each averaged over about a step of the grid."""
    step = np.abs(np.gradient(gap)) + 1e-300
    score = (gap / step).clip(-30, 30)
    return gap * ndtr(score) + step * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi), ndtr(score)


def _limit(step: Callable[[Array], Array], x: Array, relative: bool = False) -> Array:
    for _ in range(20_000):
        x, old = step(x), x
        if (np.abs(x - old) <= 1e-11 * (np.abs(x) if relative else np.abs(x).max())).all():
            return x
    raise RuntimeError("a reference did not settle")
