"""Models with closed forms, whose optimal paths leave a domain that starts above zero.

No bound keeps a path inside, so the answer depends on the value beyond the domain. Each basis is
fine enough for the value within it.
"""

from typing import Any

import numpy as np

import colloc as cl
from trust.case import CONCAVE, Array, Case, Target
from trust.families.spelling import budget, rules_out_debt, written_power
from trust.references.closed_forms import american_put, annuity, share_consumed
from trust.sampler import Basis, Sampler

# The value is finite only if the discount times the mean of return**(1 - gamma) is below one.
MOST_PATIENT = 0.985


def cake(sampler: Sampler) -> Case:
    """A cake that keeps, and is eaten down through the lower end."""
    gamma, beta = sampler.risk_aversion(5), _discount(sampler)
    return _saver(sampler, gamma, beta, 1.0, rising=False)


def falling_wealth(sampler: Sampler) -> Case:
    """A return below the rate of time preference, which may be a loss."""
    gamma, beta = sampler.risk_aversion(5), _discount(sampler)
    while not _bounded(gamma, beta, gross := sampler.uniform(0.96, 1 / beta - 0.005)):
        pass
    return _saver(sampler, gamma, beta, sampler.note("R", gross), rising=False)


def rising_wealth(sampler: Sampler) -> Case:
    """A return above the rate of time preference, as in the AK model of growth."""
    while True:  # With some preferences even the lowest return makes the value infinite.
        gamma, beta = sampler.risk_aversion(5), _discount(sampler)
        if _bounded(gamma, beta, 1.0031 / beta):
            break
    while not _bounded(gamma, beta, gross := sampler.uniform(1.003, 1.08) / beta):
        pass
    return _saver(sampler, gamma, beta, sampler.note("R", gross), rising=True)


def risky_wealth(sampler: Sampler) -> Case:
    """Levhari and Srinivasan's saver, whose return is a shock or follows a chain."""
    gamma, beta = sampler.risk_aversion(5), _discount(sampler)
    rising, persistent = sampler.chance(0.5), sampler.note("persistent", sampler.chance(0.35))
    while True:
        mean = -np.log(beta) + (1 if rising else -1) * sampler.uniform(0.01, 0.06)
        if persistent:
            sd, rho = sampler.uniform(0.01, 0.04), sampler.uniform(0.3, 0.8)
            logs = cl.rouwenhorst(sampler.pick(2, 3), rho=rho, stationary_sd=sd, mean=mean)
            returns: Any = logs.map(np.exp)
        else:
            sd = sampler.uniform(0.03, 0.2)
            returns = cl.lognormal(sampler.pick(3, 5, 7), mean_log=mean, sd_log=sd)
        if _bounded(gamma, beta, returns):
            sampler.note("log_return", f"{mean:.4f}+-{sd:.3f}")
            return _saver(sampler, gamma, beta, returns, rising)


def riskless_income(sampler: Sampler) -> Case:
    """A saver who may borrow all future income, and so consumes a share of total wealth."""
    unit, gamma, beta = sampler.unit(), sampler.risk_aversion(5), _discount(sampler)
    horizon, age = sampler.horizon()
    rising = horizon is None and sampler.chance(0.5)
    lowest, highest = (1.003 / beta, 1.06 / beta) if rising else (1.01, 1 / beta - 0.003)
    while not _bounded(gamma, beta, gross := sampler.uniform(lowest, highest)):
        pass
    sampler.note("R", gross)
    lower = sampler.pick(0.1, 0.5, 1.0, 5.0)
    upper = lower + sampler.pick(5, 10, 20, 50)
    # In the last period, total wealth is cash alone.
    poorest = 1 + (0 if horizon else annuity(gross, None))
    basis = _basis(sampler, unit * lower, unit * upper, (upper + poorest) / (lower + poorest))

    limit: Any = -unit * annuity(gross, None)
    if horizon:
        limit = lambda t: -unit * annuity(gross, horizon - 1 - t)
    definitions = {"cash": lambda a: gross * a + unit, "limit": limit}
    if sampler.note("control", sampler.pick("savings", "c")) == "c":
        controls = {"c": cl.Interval(0, lambda cash, limit: cash - limit)}
        definitions["savings"] = lambda cash, c: cash - c
    else:
        controls = {"savings": cl.Interval("limit", "cash")}
        definitions["c"] = lambda cash, savings: cash - savings
    model = cl.Model(
        states={"a": basis},
        controls=controls,
        definitions=definitions,
        reward=_reward(sampler, gamma)[0],
        transitions={"a": "savings"},
        discount=beta,
        horizon=horizon,
    )
    assets, periods = _test_points(basis, rising), _periods_left(horizon, age)
    total = gross * assets + unit * (1 + annuity(gross, periods and periods - 1))
    share = share_consumed(gamma, _weights(gamma, beta, gross), periods)
    return _exactly(model, {"a": assets, **age}, share * total)


def distant_steady_state(sampler: Sampler) -> Case:
    """Brock and Mirman's growth model, with its steady state above the domain or below it."""
    unit, (horizon, age) = sampler.unit(), sampler.horizon()
    alpha, beta, lower, upper, rising = _beside_the_steady_state(sampler, 10)
    basis = _basis(sampler, unit * lower, unit * upper, upper / lower)
    capital = _test_points(basis, rising)
    states, points = {"k": basis}, {"k": capital, **age}
    output: Any = lambda k: unit * (k / unit) ** alpha
    produced = output(capital)
    if sampler.note("shocks", sampler.chance(0.4)):
        chain = cl.rouwenhorst(3, rho=0.8, stationary_sd=sampler.uniform(0.01, 0.05))
        states["z"], points["z"] = chain, chain.values[:, None]
        output = lambda k, z: unit * np.exp(z) * (k / unit) ** alpha
        produced = output(capital, points["z"])
    controls, definitions = budget(sampler, output, 0.0, unit)
    model = cl.Model(
        states=states,
        controls=controls,
        definitions=definitions,
        reward=_reward(sampler, 1.0)[0],
        transitions={"k": "savings"},
        discount=beta,
        horizon=horizon,
    )
    share = share_consumed(1.0, np.array([[alpha * beta]]), _periods_left(horizon, age))
    return _exactly(model, points, share * produced)


def distant_in_two_states(sampler: Sampler) -> Case:
    """The same with continuous productivity, on each family of bases in several dimensions."""
    unit = sampler.unit()
    alpha, beta, lower, upper, rising = _beside_the_steady_state(sampler, 2.5)
    rho = sampler.note("rho", sampler.uniform(0.5, 0.9))
    sd = sampler.note("sd", sampler.uniform(0.01, 0.04))
    ends = [unit * lower, -4 * sd], [unit * upper, 4 * sd]
    capital = cl.Spline(unit * lower, unit * upper, sampler.integer(12, 25))
    family = sampler.note("basis", sampler.pick("Tensor", "Smolyak", "CompletePolynomial"))
    basis = {
        "Tensor": cl.Tensor(capital, cl.Chebyshev(-4 * sd, 4 * sd, 5)),
        "Smolyak": cl.Smolyak(*ends, 3),
        "CompletePolynomial": cl.CompletePolynomial(*ends, 7),
    }[family]
    output = lambda k, z: unit * np.exp(z) * (k / unit) ** alpha
    controls, definitions = budget(sampler, output, 0.0, unit)
    model = cl.Model(
        states={("k", "z"): basis},
        controls=controls,
        shocks={"e": cl.normal(sampler.pick(3, 5), sd=sd * np.sqrt(1 - rho**2))},
        definitions=definitions,
        reward=_reward(sampler, 1.0)[0],
        transitions={"k": "savings", "z": lambda z, e: rho * z + e},
        discount=beta,
    )
    points = {"k": _test_points(capital, rising), "z": sd * np.array([[-1.5], [0], [1.5]])}
    target = Target.relative((1 - alpha * beta) * output(**points))
    return Case(model, points, lambda _: {"c": target})


def narrow_put(sampler: Sampler) -> Case:
    """An American put, whose price crosses both ends of the domain before it expires."""
    strike, horizon = sampler.unit(), sampler.note("horizon", sampler.integer(8, 30))
    step = sampler.note("step", sampler.uniform(0.03, 0.1))
    beta, up = sampler.note("beta", sampler.uniform(0.99, 0.999)), np.exp(step)
    chance = (1 / beta - 1 / up) / (up - 1 / up)
    # Each end lies one to two and a half standard deviations of the last price from the strike.
    lower, upper = (np.exp(s * step * np.sqrt(horizon) * sampler.uniform(1, 2.5)) for s in (-1, 1))
    basis = sampler.basis(strike * lower, strike * upper, (300, 600), linear=(600, 1200))
    model = cl.Model(
        states={"price": basis},
        controls={"exercise": cl.Choice([0, 1])},
        shocks={"move": cl.Shock([1 / up, up], [1 - chance, chance])},
        reward=lambda price, exercise: exercise * (strike - price),
        transitions={"price": lambda price, move: price * move},
        discount=lambda exercise: beta * (1 - exercise),
        horizon=horizon,
    )
    prices = lower + (upper - lower) * np.linspace(0.15, 0.85, 11)
    target = Target.absolute(strike * american_put(prices, up, chance, beta, horizon))
    return Case(model, {"price": strike * prices, "t": 0}, lambda _: {"value": target})


def _saver(sampler: Sampler, gamma: float, beta: float, returns: Any, rising: bool) -> Case:
    """Write a saver with no income, whose `returns` are a number, a shock or a chain."""
    unit, (horizon, age) = sampler.unit(), sampler.horizon()
    reward, loose = _reward(sampler, gamma)
    upper, ratio = unit * sampler.pick(1, 2, 10), sampler.pick(2, 3, 5, 10, 10, 20, 100, 100)
    basis = _basis(sampler, upper / ratio, upper, ratio)
    wealth = _test_points(basis, rising)
    states, shocks, points = {"w": basis}, {}, {"w": wealth, **age}

    cash: Any = lambda w: w
    if isinstance(returns, cl.MarkovChain):
        states["R"], points["R"] = returns, returns.values[:, None]
        cash, transition = lambda w, R: R * w, "savings"
    elif isinstance(returns, cl.Shock):
        shocks["R"], transition = returns, lambda savings, R: R * savings
    elif returns == 1:
        transition = "savings"
    elif sampler.note("state", sampler.pick("before_interest", "after")) == "before_interest":
        cash, transition = lambda w: returns * w, "savings"
    else:
        transition = lambda savings: returns * savings
    controls, definitions = budget(sampler, cash, 0.0, upper, loose)

    # Wealth rises to the end of a life only for a bequest, here near the value of living on.
    weights, bequest, terminal = _weights(gamma, beta, returns), 0.0, None
    if horizon and (rising or sampler.chance(0.3)):
        lasting = share_consumed(gamma, weights, None).mean()
        bequest = sampler.note("bequest", (sampler.uniform(1, 1.5) / lasting) ** gamma)
        power = written_power(gamma)
        terminal = lambda w: bequest * power(cash(w))
        if "R" in states:
            terminal = lambda w, R: bequest * power(cash(w, R))
    model = cl.Model(
        states=states,
        controls=controls,
        shocks=shocks,
        definitions=definitions,
        reward=reward,
        transitions={"w": transition},
        discount=beta,
        horizon=horizon,
        terminal=terminal,
    )
    share = share_consumed(gamma, weights, _periods_left(horizon, age), bequest)
    if "R" in states:
        return _exactly(model, points, share[:, None] * cash(wealth, points["R"]))
    return _exactly(model, points, share * cash(wealth))


def _exactly(model: cl.Model, points: dict[str, Any], consumption: Array) -> Case:
    return Case(model, points, lambda _: {"c": Target.relative(consumption)}, CONCAVE)


def _discount(sampler: Sampler) -> float:
    return sampler.note("beta", sampler.pick(0.9, 0.95, sampler.uniform(0.88, 0.975)))


def _weights(gamma: float, beta: float, returns: Any) -> Array:
    """Return the argument of `share_consumed` for a number, a shock or a chain."""
    if isinstance(returns, cl.MarkovChain):
        return beta * np.asarray(returns.matrix) * returns.values ** (1 - gamma)
    if isinstance(returns, cl.Shock):
        return np.array([[beta * returns.probs @ returns.values ** (1 - gamma)]])
    return np.array([[beta * returns ** (1 - gamma)]])


def _bounded(gamma: float, beta: float, returns: Any) -> bool:
    return np.abs(np.linalg.eigvals(_weights(gamma, beta, returns))).max() < MOST_PATIENT


def _reward(sampler: Sampler, gamma: float) -> tuple[Any, bool]:
    """Draw `CRRA` or its formula, and say whether it rules out negative consumption."""
    if sampler.note("written", sampler.chance(0.4)):
        return written_power(gamma), rules_out_debt(gamma)
    return cl.CRRA("c", gamma), True


def _periods_left(horizon: int | None, age: dict[str, int]) -> int | None:
    return horizon and horizon - age["t"]


def _basis(sampler: Sampler, lower: float, upper: float, ratio: float) -> Basis:
    """Draw a basis that holds a power of a quantity which grows `ratio` times over the domain."""
    if ratio <= 3:
        return sampler.basis(lower, upper, (15, 40), linear=(500, 900), polynomials=(10, 18))
    if ratio <= 10:
        return sampler.basis(
            lower, upper, (40, 80), powers=(1.5, 2), linear=(800, 1200), polynomials=(25, 40)
        )
    return sampler.basis(lower, upper, (60, 150), powers=(2, 2.5, 3))


def _test_points(basis: Basis, rising: bool) -> Array:
    """Return states in the middle of the domain, and from there to the end that paths leave by."""
    positions = np.r_[0, 0.01, 0.05, np.linspace(0.15, 0.85, 8)]
    width = basis.upper - basis.lower
    return basis.upper - width * positions[::-1] if rising else basis.lower + width * positions


def _beside_the_steady_state(
    sampler: Sampler, widest: float
) -> tuple[float, float, float, float, bool]:
    """Draw capital's share, a discount and a domain, and say whether capital rises out of it."""
    alpha, beta = sampler.note("alpha", sampler.uniform(0.25, 0.7)), _discount(sampler)
    steady, rising = (alpha * beta) ** (1 / (1 - alpha)), sampler.chance(0.5)
    gap, ratio = sampler.log_uniform(1.05, 2), sampler.log_uniform(1.5, widest)
    lower = steady / (gap * ratio) if rising else steady * gap
    sampler.note("domain", f"{lower / steady:.2f}k*..{ratio * lower / steady:.2f}k*")
    return alpha, beta, lower, ratio * lower, rising
