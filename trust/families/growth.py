"""Optimal growth with partial depreciation, from annual to quarterly."""

from typing import Any

import numpy as np

import colloc as cl
from trust.case import CONCAVE, GENERAL, Array, Case, Target, Targets
from trust.families.spelling import rules_out_debt, written_power
from trust.references.growth import Economy, autoregression_matrix, solve_growth
from trust.references.tools import long_run_range
from trust.sampler import Basis, Sampler


def deterministic(sampler: Sampler) -> Case:
    economy, unit = _economy(sampler, labour=False), sampler.unit()
    basis, capital = _capital(sampler, economy, unit, economy.capital, economy.capital)
    output = lambda k: unit * (k / unit) ** economy.alpha
    model = cl.Model(states={"k": basis}, **_planner(sampler, economy, unit, basis, output))

    def reference(fineness: int) -> Targets:
        policy = solve_growth(economy, np.zeros(1), np.ones((1, 1)), 400 * fineness)
        return {"c": Target.relative(unit * policy.at(capital, policy.consumption)[0])}

    return Case(model, {"k": unit * capital}, reference, CONCAVE, _grid(economy, unit, basis))


def stochastic(sampler: Sampler) -> Case:
    """Log productivity is a chain or a continuous AR(1), and hours may be chosen."""
    labour, continuous = sampler.chance(0.35), sampler.chance(0.35)
    economy, unit = _economy(sampler, labour), sampler.unit()
    rho = sampler.note("rho", sampler.uniform(0.7, 0.97))
    sd = sampler.note("sd", sampler.log_uniform(0.01, 0.08))
    chain = cl.rouwenhorst(7 if continuous else sampler.pick(2, 3, 5, 7), rho=rho, stationary_sd=sd)
    matrix = np.array(chain.matrix)

    rough = solve_growth(economy, chain.values, matrix, 50)
    levels = economy.capital * np.geomspace(0.1, 10, 200)
    visited = long_run_range(levels, rough.at(levels, rough.next_capital), matrix, economy.capital)
    basis, capital = _capital(sampler, economy, unit, *visited, not labour, not continuous)

    alpha = economy.alpha
    if labour:
        output = lambda k, z, n: unit * np.exp(z) * (k / unit) ** alpha * n ** (1 - alpha)
    else:
        output = lambda k, z: unit * np.exp(z) * (k / unit) ** alpha
    keywords = _planner(sampler, economy, unit, basis, output)

    if continuous:
        innovation = cl.normal(sampler.pick(3, 5, 7), sd=sd * np.sqrt(1 - rho**2))
        width = sd * sampler.pick(3, 4, 5, 8)
        productivity = sampler.basis(-width, width, (7, 10), polynomials=(5, 8))
        keywords["transitions"]["z"] = lambda z, e: rho * z + e
        keywords["shocks"] = {"e": innovation}
        tested = sd * np.array([-1.5, 0, 1.5])
    else:
        productivity, tested = chain, chain.values[np.abs(chain.values) <= 2.01 * sd][::-2]
    model = cl.Model(states={"k": basis, "z": productivity}, **keywords)

    def reference(fineness: int) -> Targets:
        z, expectation = chain.values, matrix
        if continuous:
            z = sd * np.linspace(-6, 6, 16 * fineness + 1)
            expectation = autoregression_matrix(z, rho, innovation.values, innovation.probs)
        policy = solve_growth(economy, z, expectation, 150 * fineness)
        rows = np.abs(z - tested[:, None]).argmin(axis=1)
        targets = {"c": Target.relative(unit * policy.at(capital, policy.consumption)[rows])}
        if labour:
            targets["n"] = Target.relative(policy.at(capital, policy.hours)[rows])
        return targets

    methods = GENERAL if continuous else CONCAVE
    if labour and "c" in keywords["controls"]:  # Then hours affect tomorrow too.
        methods -= {"egm"}
    grid = None if continuous or labour else _grid(economy, unit, basis)
    return Case(model, {"k": unit * capital, "z": tested[:, None]}, reference, methods, grid)


def _economy(sampler: Sampler, labour: bool) -> Economy:
    years = sampler.pick(1, 1, 0.5, 0.25, 0.25)
    return Economy(
        alpha=sampler.note("alpha", sampler.uniform(0.25, 0.42)),
        beta=sampler.note("beta", sampler.uniform(0.92, 0.97) ** years),
        delta=sampler.note("delta", sampler.uniform(0.05, 0.15) * years),
        gamma=sampler.risk_aversion(5 if labour else 10),
        frisch=sampler.note("frisch", sampler.pick(0.5, 1.0, 2.0)) if labour else 0.0,
    )


def _capital(
    sampler: Sampler,
    economy: Economy,
    unit: float,
    lowest: float,
    highest: float,
    from_zero: bool = True,
    alone: bool = True,
) -> tuple[Basis, Array]:
    """Draw a basis that holds the long-run range of capital, and test points inside it.

    Hundreds of linear pieces are a sensible choice only where capital is `alone` in having a basis.
    """
    steady = economy.capital
    below = sampler.pick(0.1, 0.2, 0.3, 0.5, 0.5, 0.75, 0.9, *([1.0, 1.0] if from_zero else []))
    above = below if below <= 0.5 else sampler.uniform(0.3, 2)
    lower, upper = (
        min((1 - below) * steady, 0.97 * lowest),
        max((1 + above) * steady, 1.03 * highest),
    )
    domain = unit * lower, unit * upper
    if upper <= 3.01 * lower:
        basis = sampler.basis(
            *domain, (12, 40), linear=(200, 500) if alone else None, polynomials=(8, 16)
        )
    elif lower > 0:
        basis = sampler.basis(
            *domain,
            (30, 70),
            powers=(1.5, 2),
            linear=(500, 900) if alone else None,
            polynomials=(25, 40),
        )
    else:
        basis = sampler.basis(
            *domain, (40, 100), powers=(2, 3), linear=(600, 1000) if alone else None
        )
    return basis, np.append(lower + (upper - lower) * np.linspace(0.15, 0.85, 11), steady)


def _planner(
    sampler: Sampler, economy: Economy, unit: float, basis: Basis, output: Any
) -> dict[str, Any]:
    """Return a model's keywords, but for its states, in one of the usual spellings."""
    gamma, delta, scale = economy.gamma, economy.delta, unit * economy.capital
    power = written_power(gamma)
    # The manual asks for CRRA where the value plunges, as it does at zero capital.
    written = economy.frisch > 0 or (basis.lower > 0 and sampler.chance(0.25))
    reward = power if sampler.note("written", written) else cl.CRRA("c", gamma)
    loose = not written or rules_out_debt(gamma)

    controls = {}
    if economy.frisch:
        weight, exponent = economy.disutility * unit ** (1 - gamma), 1 + 1 / economy.frisch
        reward = lambda c, n: power(c) - weight * n**exponent / exponent
        controls["n"] = cl.Interval(0, sampler.upper_bound("n", 10, 1))

    definitions = {"output": output, "cash": lambda output, k: output + (1 - delta) * k}
    control = sampler.note("control", sampler.pick("kp", "kp", "c", "i"))
    if control == "c":
        controls["c"] = cl.Interval(0, "cash")
        definitions["kp"] = lambda cash, c: cash - c
    elif control == "i":
        upper = sampler.upper_bound("i", "output", scale) if loose else "output"
        controls["i"] = cl.Interval(lambda k: -(1 - delta) * k, upper)
        definitions["kp"] = lambda k, i: (1 - delta) * k + i
        definitions["c"] = lambda output, i: output - i
        del definitions["cash"]
    else:
        if sampler.note("within_domain", sampler.chance(0.2) and not economy.frisch):
            controls["kp"] = cl.Interval(basis.lower, lambda cash: np.minimum(cash, basis.upper))
        else:
            upper = sampler.upper_bound("kp", "cash", scale) if loose else "cash"
            controls["kp"] = cl.Interval(0, upper)
        definitions["c"] = lambda cash, kp: cash - kp
    return {
        "controls": controls,
        "definitions": definitions,
        "reward": reward,
        "transitions": {"k": "kp"},
        "discount": economy.beta,
    }


def _grid(economy: Economy, unit: float, basis: Basis) -> dict[str, cl.Linear] | None:
    """Space nodes by 0.2% of consumption, unless the value is infinite or they are too many."""
    size = int((basis.upper - basis.lower) / (0.002 * unit * economy.consumption))
    if basis.lower == 0 or size > 8000:
        return None
    return {"k": cl.Linear(basis.lower, basis.upper, size)}
