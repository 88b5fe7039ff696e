"""Options and other problems of when to act. Each has one choice, `act`, between 0 and 1."""

import numpy as np

import colloc as cl
from trust.case import Array, Case, Target, Targets
from trust.references.choices import expectation, solve_choices
from trust.references.tools import interpolate_rows
from trust.sampler import Sampler

ACT = {"act": cl.Choice([0, 1])}


def option(sampler: Sampler) -> Case:
    """An American put, or the option to invest, on a lognormal price and with a strike of one."""
    unit, sd = sampler.unit(), sampler.note("sd", sampler.uniform(0.05, 0.2))
    if sampler.note("kind", sampler.pick("put", "put", "invest")) == "put":
        # In continuous time the value falls as price**-decay, which tells where it is negligible.
        decay = sampler.uniform(2, 6)
        interest = drift = decay * sd**2 / 2
        sign, top = -1, max(2.5, sampler.uniform(500, 3000) ** (1 / decay))
        prices = np.linspace(0.5, 1.6, 23)
        horizon = sampler.note("horizon", sampler.pick(None, None, sampler.integer(5, 40)))
    else:
        interest = sampler.uniform(0.03, 0.08)
        drift = sampler.uniform(-0.02, min(sd**2 / 2, interest / 2))
        centre = 0.5 - drift / sd**2
        exponent = centre + np.sqrt(centre**2 + 2 * interest / sd**2)
        threshold = exponent / (exponent - 1)
        sign, top, horizon = 1, threshold * sampler.uniform(1.5, 3), None
        prices = threshold * np.linspace(0.3, 1.2, 23)
    beta = sampler.note("beta", np.exp(-interest))
    move = cl.lognormal(sampler.pick(5, 7, 9), mean_log=drift - sd**2 / 2, sd_log=sd)

    if sampler.note("logs", sampler.chance(0.3)):
        basis = sampler.basis(
            np.log(0.05 * unit), np.log(top * unit), (200, 400), linear=(600, 1200)
        )
        to_price, points = np.exp, np.log(unit * prices)
        transition = lambda p, move: p + np.log(move)
    else:
        bottom = sampler.pick(0.0, 0.05)
        powers = (1, 2) if top < 6 else (2, 3) if top < 15 else (3, 4)
        basis = sampler.basis(
            bottom * unit, top * unit, (200, 400), powers=powers, linear=(600, 1200)
        )
        to_price, points = lambda p: p, unit * prices
        transition = lambda p, move: p * move
    model = cl.Model(
        states={"p": basis},
        controls=ACT,
        shocks={"move": move},
        reward=lambda p, act: act * sign * (to_price(p) - unit),
        transitions={"p": transition},
        discount=lambda act: beta * (1 - act),
        horizon=horizon,
    )

    def reference(fineness: int) -> Targets:
        grid = np.union1d(np.geomspace(0.05, 10 * top, 2500 * fineness), prices)
        waiting = beta * expectation(grid, grid[:, None] * move.values, move.probs)
        worths = solve_choices(lambda v: [waiting @ v, sign * (grid - 1)], grid.shape, horizon)
        return _targets(unit * interpolate_rows(prices[None], grid, worths), positive=False)

    return Case(model, {"p": points} | ({"t": np.array(0)} if horizon else {}), reference)


def stopping(sampler: Sampler) -> Case:
    kinds = {"offers": _offers, "wages": _persistent_wages, "timber": _timber, "entry": _entry}
    kind = sampler.note("kind", sampler.pick(*kinds))
    return kinds[kind](sampler, sampler.unit(), sampler.note("beta", sampler.uniform(0.9, 0.99)))


def _offers(sampler: Sampler, unit: float, beta: float) -> Case:
    """McCall's search among independent offers, with jobs that last for ever."""
    wages = np.linspace(0.5, 2, sampler.integer(10, 50))
    chances = sampler.random.dirichlet(np.full(wages.size, 2.0))
    benefit = sampler.uniform(0.2, 1)
    model = cl.Model(
        states={"w": cl.MarkovChain(unit * wages, np.tile(chances, (wages.size, 1)))},
        controls=ACT,
        reward=lambda w, act: np.where(act == 1, w / (1 - beta), unit * benefit),
        discount=lambda act: beta * (1 - act),
    )

    def reference(_: int) -> Targets:
        worths = lambda v: [np.full(v.size, benefit + beta * chances @ v), wages / (1 - beta)]
        return _targets(unit * solve_choices(worths, wages.shape), positive=True)

    return Case(model, {"w": unit * wages}, reference)


def _autoregression(sampler: Sampler) -> tuple[float, float, cl.Shock]:
    """Draw the persistence, the stationary deviation and the innovation of an AR(1)."""
    rho, sd = sampler.note("rho", sampler.uniform(0.5, 0.95)), sampler.uniform(0.15, 0.4)
    return rho, sd, cl.normal(sampler.pick(5, 7, 9), sd=sd * np.sqrt(1 - rho**2))


def _persistent_wages(sampler: Sampler, unit: float, beta: float) -> Case:
    """Search where the logarithm of the offer is an AR(1)."""
    rho, sd, innovation = _autoregression(sampler)
    benefit, width = sampler.uniform(0.3, 1), sd * sampler.uniform(4, 6)
    model = cl.Model(
        states={"z": sampler.basis(-width, width, (80, 200), linear=(300, 800))},
        controls=ACT,
        shocks={"e": innovation},
        reward=lambda z, act: unit * np.where(act == 1, np.exp(z) / (1 - beta), benefit),
        transitions={"z": lambda z, e: rho * z + e},
        discount=lambda act: beta * (1 - act),
    )
    points = sd * np.linspace(-2.5, 2.5, 21)

    def reference(fineness: int) -> Targets:
        grid = sd * np.linspace(-10, 10, 1600 * fineness + 1)
        later = beta * expectation(grid, rho * grid[:, None] + innovation.values, innovation.probs)
        worths = solve_choices(
            lambda v: [benefit + later @ v, np.exp(grid) / (1 - beta)], grid.shape
        )
        return _targets(unit * interpolate_rows(points[None], grid, worths), positive=True)

    return Case(model, {"z": points}, reference)


def _timber(sampler: Sampler, unit: float, beta: float) -> Case:
    """Faustmann's stand, which grows towards a size of one, and is cut and replanted."""
    rate, cost = sampler.note("rate", sampler.uniform(0.04, 0.2)), sampler.uniform(0.05, 0.35)
    model = cl.Model(
        states={"x": sampler.basis(0, unit, (80, 250), linear=(300, 800))},
        controls=ACT,
        reward=lambda x, act: act * (x - cost * unit),
        transitions={"x": lambda x, act: rate * unit + (1 - rate) * x * (1 - act)},
        discount=beta,
    )
    sizes = np.linspace(0.02, 0.95, 25)

    def reference(_: int) -> Targets:
        years = np.arange(500)[:, None]
        sale = lambda x: 1 - (1 - x) * (1 - rate) ** years - cost
        replanted = np.max(beta ** years[1:] * sale(0)[1:] / (1 - beta ** years[1:]))
        by_year = beta**years * (sale(sizes) + replanted)
        return _targets(unit * np.array([by_year[1:].max(axis=0), by_year[0]]), positive=True)

    return Case(model, {"x": unit * sizes}, reference)


def _entry(sampler: Sampler, unit: float, beta: float) -> Case:
    """Dixit's firm, which pays to enter and to leave a market whose profit is an AR(1)."""
    rho, sd, innovation = _autoregression(sampler)
    mean, width = sd * sampler.uniform(-0.3, 0.7), sd * sampler.uniform(4, 6)
    entering, leaving = sd * sampler.uniform(0.5, 5), sd * sampler.uniform(0, 2)
    profit = lambda z, was, act: act * (mean + z - entering * (1 - was)) - leaving * was * (1 - act)
    basis = sampler.basis(-width * unit, width * unit, (100, 250), linear=(300, 800))
    model = cl.Model(
        states={"z": basis, "active": cl.Discrete([0, 1])},
        controls=ACT,
        shocks={"e": innovation},
        reward=lambda z, active, act: unit * profit(z / unit, active, act),
        transitions={"z": lambda z, e: rho * z + unit * e, "active": "act"},
        discount=beta,
    )
    points, was = sd * np.linspace(-2.5, 2.5, 21), np.array([[0], [1]])

    def reference(fineness: int) -> Targets:
        grid = sd * np.linspace(-10, 10, 1200 * fineness + 1)
        later = beta * expectation(grid, rho * grid[:, None] + innovation.values, innovation.probs)
        rewards = [profit(grid, was, act) for act in (0, 1)]
        worths = solve_choices(
            lambda v: [rewards[j] + later @ v[j] for j in (0, 1)], (2, grid.size)
        )
        tested = np.array([interpolate_rows(points[None], grid, worth) for worth in worths])
        return _targets(unit * tested, positive=False)

    return Case(model, {"z": unit * points, "active": was}, reference)


def _targets(worths: Array, positive: bool) -> Targets:
    """Compare the value everywhere, and the choice wherever it is not a near tie."""
    value = (Target.relative if positive else Target.absolute)(worths.max(axis=0))
    clear = np.abs(worths[1] - worths[0]) > 0.01 * value.scale
    return {"value": value, "act": Target(np.where(clear, worths.argmax(axis=0), np.nan), 1.0)}
