"""Six families of populations, in random units, each with the responses by which it is judged."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import colloc as cl
from trust.references import responses
from trust.sampler import Sampler

Array = np.ndarray


class Population(NamedTuple):
    """A model, and a reference for some of its responses.

    Attributes
    ----------
    pairs
        The outputs that are judged, by input.
    reference
        Makes the function that follows paths, from the solution if there is no independent one.
    steps, units
        By input, the step of the reference's differences; by name, the model's units in its own.
    identity
        What is left of the budget, from the Jacobians, if that is judged too.
    """

    model: cl.Model
    pairs: Mapping[str, tuple[str, ...]]
    reference: Callable[[cl.Solution], responses.Follow]
    steps: Mapping[str, float]
    units: Mapping[str, float] = {}
    settings: Mapping[str, Any] = {}
    identity: Callable[[Mapping[tuple[str, str], Array]], Array] | None = None


def _saver(draw: Sampler, **more: Any) -> Callable[..., Population]:
    """Draw what savers of any horizon share; the function takes the rest."""
    unit, gamma, income = draw.unit(), draw.risk_aversion(5), draw.income_chain()
    written = draw.note("written", draw.chance(0.3))

    def utility(c: Array) -> Array:
        return np.log(c) if gamma == 1 else c ** (1 - gamma) / (1 - gamma)

    def population(rest: dict[str, float], top: float, pay: Any, **own: Any) -> Population:
        model = cl.Model(
            states={"a": draw.basis(0, top * unit, (40, 120), powers=(2, 3)), "e": income},
            controls={"savings": cl.Interval(0, "cash")},
            definitions={
                "pay": pay,
                "cash": lambda a, r, pay, transfer: (1 + r) * a + pay + transfer,
                "c": lambda cash, savings: cash - savings,
            },
            reward=utility if written else cl.CRRA("c", gamma),
            transitions={"a": "savings"},
            discount="beta",
            params=rest | {"w": unit},
            **more,
        )
        return Population(
            model,
            dict.fromkeys(["r", draw.pick("w", "transfer", "beta")], ("savings", "c")),
            lambda _: responses.savers(rest, gamma, income.values, income.matrix, top, **own),
            {"r": 1e-4, "beta": 1e-4, "w": 1e-3, "transfer": 1e-3},
            dict.fromkeys(["w", "transfer", "savings", "c"], unit),
            {"growth": own["growth"]} if own else {},
        )

    return population


def savers(draw: Sampler) -> Population:
    population = _saver(draw)
    beta = draw.note("beta", draw.uniform(0.9, 0.98))
    r = draw.note("r", (1 / beta - 1) * draw.uniform(0.3, 0.85))
    return population({"r": r, "w": 1.0, "transfer": 0.0, "beta": beta}, 150, lambda w, e: w * e)


def life_cycles(draw: Sampler) -> Population:
    ages = np.arange(horizon := draw.note("horizon", draw.integer(4, 25))) / horizon
    skill = np.where(ages < draw.uniform(0.6, 0.85), 1 + draw.uniform(0, 1) * ages, 0.4)
    living = np.r_[1 - draw.uniform(0, 0.2) * ages[:-1] ** 3, 0]
    more = {"horizon": horizon, "survival": lambda t: living[t], "entrants": {"a": 0}}
    population = _saver(draw, **more)
    rest = {"r": draw.uniform(0, 0.06), "w": 1.0, "transfer": 0.0, "beta": draw.uniform(0.93, 1)}
    own = {"skill": skill, "living": living, "growth": draw.pick(0.0, 0.02)}
    return population(rest, 4.0 * horizon, lambda w, e, t: w * e * skill[t], **own)


def two_assets(draw: Sampler) -> Population:
    unit, size = draw.unit(), draw.note("n", draw.integer(16, 24))
    rates = {"r_liquid": draw.uniform(0, 0.015), "r_illiquid": draw.uniform(0.02, 0.035)}
    model = cl.gallery.two_assets(
        beta=draw.note("beta", draw.uniform(0.93, 0.95)),
        chi1=draw.note("chi1", draw.log_uniform(2, 8)),
        rho=draw.uniform(0.8, 0.95),
        sd=draw.uniform(0.4, 0.8),
        wage=0.5 * unit,
        chi0=0.25 * unit,
        b_max=20 * unit,
        a_max=60 * unit,
        n=(size, size),
        n_income=draw.pick(2, 3),
        **rates,
    )

    def reference(solution: cl.Solution) -> responses.Follow:
        def follow(paths: Mapping[str, Array]) -> dict[str, Array]:
            changes = {name: np.r_[path, model.params[name]] for name, path in paths.items()}
            found = cl.transition(solution, changes, n=40)
            return {name: found[name][:-1] for name in ("c", "liquid", "illiquid", "cost")}

        return follow

    def identity(J: Mapping[tuple[str, str], Array]) -> Array:
        left = sum(J[name, "wage"] for name in ("c", "cost", "liquid", "illiquid"))
        for name in ("liquid", "illiquid"):
            left[1:] -= (1 + rates[f"r_{name}"]) * J[name, "wage"][:-1]
        return left - np.eye(len(left))

    pairs = {"wage": ("c", "liquid", "illiquid", "cost"), "r_illiquid": ("c", "illiquid")}
    steps = {"wage": 1e-3 * unit, "r_illiquid": 1e-4}
    return Population(model, pairs, reference, steps, {}, {"n": 40}, identity)


def _normal_shock(draw: Sampler, name: str, sd: float, mean: float = 0.0) -> cl.Shock:
    """Draw a way to write a normal shock."""
    kind = draw.pick("even", "even", "gauss", "equiprobable")
    count = draw.integer(*{"even": (35, 101), "gauss": (7, 25), "equiprobable": (15, 60)}[kind])
    draw.note(name, f"{kind}({count})")
    if kind == "gauss":
        return cl.normal(count, mean=mean, sd=sd)
    if kind == "equiprobable":
        from scipy.stats import norm

        return cl.equiprobable(count, norm(mean, sd))
    scores = np.linspace(-5, 5, count)
    density = np.exp(-(scores**2) / 2)
    return cl.Shock(mean + sd * scores, density / density.sum())


def _adjusting(draw: Sampler, lower: float, upper: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """Draw the controls and definitions that give y and `adjust`: with a Choice, or without."""
    if draw.note("choice", draw.chance(0.65)):
        controls = {"adjust": cl.Choice([0, 1]), "target": cl.Interval(lower, upper)}
        return controls, {"y": lambda x, adjust, target: np.where(adjust, target, x)}
    return {"y": cl.Interval(lower, upper)}, {"adjust": lambda x, y: np.where(y != x, 1.0, 0.0)}


def menu_costs(draw: Sampler) -> Population:
    unit, sd = draw.unit(), draw.note("sd", draw.uniform(0.02, 0.06))
    drift, cost = -draw.uniform(0, 0.2) * sd, draw.note("cost", draw.log_uniform(3, 20) * sd**2)
    rest, width = {"m": 0.0, "cost": cost, "r": draw.uniform(0.01, 0.05)}, 12 * sd
    controls, definitions = _adjusting(draw, -width * unit, width * unit)
    model = cl.Model(
        states={"x": cl.Spline(-width * unit, width * unit, draw.note("n", draw.integer(80, 220)))},
        controls=controls,
        definitions=definitions,
        shocks={"e": _normal_shock(draw, "e", sd * unit)},
        reward=lambda y, m, adjust, cost: -(((y - m) / unit) ** 2) - cost * adjust,
        transitions={"x": lambda y, e: y + drift * unit + e},
        discount=lambda r: 1 / (1 + r),
        params=rest,
    )
    outputs = {"y": lambda x, y, adjust: y, "adjust": lambda x, y, adjust: adjust}
    x = np.linspace(-width, width, 901)
    return Population(
        model,
        {"m": ("y",), "cost": ("adjust",)},
        lambda _: responses.adjusters(
            rest, x, drift, sd, lambda y, p: -((y - p["m"]) ** 2), np.zeros_like, outputs
        ),
        {"m": 1e-3 * sd, "cost": 1e-3 * cost},
        {"m": unit, "y": unit},
    )


def lumpy_investment(draw: Sampler) -> Population:
    unit, sd, alpha = draw.unit(), draw.note("sd", draw.uniform(0.06, 0.14)), draw.uniform(0.5, 0.7)
    r, kept = draw.uniform(0.03, 0.06), draw.uniform(0.88, 0.95)
    A = (1 - kept * np.exp(sd**2 / 2) / (1 + r)) / alpha  # Without the cost, capital would be one.
    rest = {"r": r, "A": A, "cost": draw.note("cost", draw.log_uniform(0.004, 0.03))}
    controls, definitions = _adjusting(draw, -2, 2)
    model = cl.Model(
        states={"x": cl.Spline(-2, 2, draw.note("n", draw.integer(80, 200)))},
        controls=controls,
        definitions=definitions | {"i": lambda x, y: unit * (np.exp(y) - np.exp(x))},
        shocks={"e": _normal_shock(draw, "e", sd)},
        reward=lambda y, i, adjust, A, cost: A * np.exp(alpha * y) - i - cost * adjust,
        transitions={"x": lambda y, e: y + np.log(kept) + e},
        discount=lambda r: 1 / (1 + r),
        params=rest | {"A": A * unit, "cost": rest["cost"] * unit},
    )

    def flow(y: Array, p: responses.Prices) -> Array:
        return p["A"] * np.exp(alpha * y) - np.exp(y)

    x, outputs = np.linspace(-2, 2, 1001), {"i": lambda x, y, adjust: np.exp(y) - np.exp(x)}
    return Population(
        model,
        dict.fromkeys(["r", "A"], ("i",)),
        lambda _: responses.adjusters(rest, x, np.log(kept), sd, flow, np.exp, outputs),
        {"r": 1e-5, "A": 1e-4 * A},
        {"A": unit, "i": unit},
    )


def exits(draw: Sampler) -> Population:
    unit, rho, sd = draw.unit(), draw.uniform(0.7, 0.92), draw.note("sd", draw.uniform(0.08, 0.16))
    theta, spread = draw.uniform(0.4, 0.65), sd / np.sqrt(1 - rho**2)
    width, entrants = 6 * spread, (-draw.uniform(0, 0.7) * spread, draw.uniform(0.6, 1) * spread)
    profit = theta ** (1 / (1 - theta)) * (1 / theta - 1)
    rest = {"price": 1.0, "fixed": profit * draw.uniform(0.9, 1.3), "beta": draw.uniform(0.8, 0.93)}
    controls: dict[str, Any] = {"stay": cl.Choice([0, 1])}
    definitions: dict[str, Any] = {
        "labour": lambda z, price: unit * (theta * price * np.exp(z)) ** (1 / (1 - theta))
    }
    if draw.note("bar", draw.chance(0.35)):
        rest["bar"], controls = -draw.uniform(0.5, 1.3) * spread, {}
        definitions["stay"] = lambda z, bar: 1.0 * (z >= bar)
    model = cl.Model(
        states={"z": cl.Spline(-1.5 * width, 1.5 * width, draw.note("n", draw.integer(80, 200)))},
        controls=controls,
        definitions=definitions,
        shocks={"e": _normal_shock(draw, "e", sd)},
        reward=lambda labour, fixed: labour * (1 / theta - 1) - fixed,
        transitions={"z": lambda z, e: rho * z + e},
        discount="beta",
        survival="stay",
        entrants={"z": _normal_shock(draw, "entrants", entrants[1], entrants[0])},
        params=rest | {"fixed": rest["fixed"] * unit},
    )
    z = np.linspace(-1.5 * width, 1.5 * width, 1001)
    return Population(
        model,
        {"bar": ("stay", "labour"), "price": ("labour",)}
        if "bar" in rest
        else dict.fromkeys(["price", "fixed"], ("stay", "labour")),
        lambda _: responses.leavers(rest, z, rho, sd, entrants, theta),
        {"price": 1e-4, "fixed": 1e-4 * profit, "bar": 1e-4},
        {"fixed": unit, "labour": unit},
    )


FAMILIES = {
    family.__name__: family
    for family in (savers, life_cycles, two_assets, menu_costs, lumpy_investment, exits)
}
