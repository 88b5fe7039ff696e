"""Constraints beside the bounds. Their multipliers are scored too."""

import numpy as np

import colloc as cl
from trust.case import GENERAL, Case, Target, Targets
from trust.families.households import Saver, asset_basis, asset_grid, saver_model
from trust.families.savings import FAR, patience, some_incomes, spread_points
from trust.references.periods import solve_capped
from trust.references.saver import savings_grid
from trust.sampler import Sampler


def capped_spending(sampler: Sampler) -> Case:
    """A saver must keep a share of cash, or a reserve that rises with income."""
    unit, gamma, income = sampler.unit(), sampler.risk_aversion(5), sampler.income_chain()
    (beta, r), (horizon, age) = patience(sampler), sampler.horizon()
    share, kept = 1.0, 0.0
    if sampler.note("cap", sampler.pick("share", "reserve")) == "share":
        share = sampler.note("share", sampler.uniform(0.4, 0.9))
    else:
        kept = sampler.note("kept", sampler.uniform(0.1, 0.6))
    most = lambda cash, y: share * cash - kept * unit * y
    # Each spelling has its slack, and the slope of that slack in consumption where it binds.
    constraint, slope = {
        "linear": (lambda c, cash, y: most(cash, y) - c, lambda c: 1),
        "ratio": (lambda c, cash, y: 1 - c / most(cash, y), lambda c: 1 / c),
        "square": (lambda c, cash, y: most(cash, y) ** 2 - c * np.abs(c), lambda c: 2 * c),
    }[sampler.note("spelling", sampler.pick("linear", "linear", "ratio", "square"))]

    saver = Saver(gamma, 1 + r, income.values, np.array(income.matrix), beta)
    width = saver.width(sampler) + np.ceil(income.values[-1] / share)
    model = saver_model(
        sampler,
        gamma,
        unit,
        lambda a, y: (1 + r) * a + unit * y,
        states={"a": asset_basis(sampler, 0, width * unit), "y": income},
        constraints={"cap": constraint},
        discount=beta,
        horizon=horizon,
    )
    assets, rows = spread_points(0, 0.6 * width), some_incomes(income)
    points = {"a": unit * assets, "y": income.values[rows, None]} | age

    def reference(fineness: int) -> Targets:
        savings, steps = savings_grid(FAR, 1500 * fineness), horizon and horizon - 1 - age["t"]
        cap, matrix = (share, kept * income.values[:, None]), beta * (1 + r) * saver.matrix
        c, multiplier = solve_capped(
            gamma, savings, saver.cash(savings), matrix, cap, saver.cash(assets), steps
        )
        c, multiplier = unit * c[rows], unit**-gamma * multiplier[rows]
        # The multiplier is a gap between marginal utilities, which 1% of c moves by gamma%.
        scale = max(gamma, 1) * c**-gamma
        return {"c": Target.relative(c), "cap": Target(multiplier / slope(c), scale / slope(c))}

    questions = {"cap": lambda solution: solution.multiplier("cap", **points)}
    methods, grid = GENERAL | {"egm"}, asset_grid(width, unit)
    return Case(model, points, reference, methods, grid, questions, frozenset(questions))


def two_goods(sampler: Sampler) -> Case:
    """Brock and Mirman's growth, with two goods and with the budget as a constraint."""
    unit, (horizon, age) = sampler.unit(), sampler.horizon()
    beta, alpha = sampler.note("beta", sampler.uniform(0.8, 0.96)), sampler.uniform(0.2, 0.8)
    price, theta = sampler.log_uniform(0.3, 3), sampler.note("theta", sampler.uniform(0.25, 0.6))
    # Output is k**theta in units of one, so the domain holds the steady state.
    steady = (beta * theta) ** (1 / (1 - theta))
    lower, upper = unit * steady * sampler.uniform(0.2, 0.5), unit * steady * sampler.uniform(2, 4)
    output = lambda k: unit * (k / unit) ** theta
    most = output(upper) * sampler.note("box", sampler.pick(1, 1, 10))
    model = cl.Model(
        states={"k": sampler.basis(lower, upper, (12, 40), polynomials=(12, 20))},
        controls={
            "food": cl.Interval(0, most),
            "fuel": cl.Interval(0, most / price),
            "saved": cl.Interval(lower, upper),
        },
        reward=lambda food, fuel: alpha * np.log(food) + (1 - alpha) * np.log(fuel),
        constraints={
            "budget": lambda k, food, fuel, saved: output(k) - food - price * fuel - saved
        },
        transitions={"k": "saved"},
        discount=beta,
        horizon=horizon,
        # With the endless life's value after the last period, the policy is the same at each age.
        terminal=horizon and (lambda k: theta / (1 - beta * theta) * np.log(k)),
    )
    points = {"k": lower + (upper - lower) * np.linspace(0.15, 0.85, 9)} | age

    def reference(_: int) -> Targets:
        spent = (1 - beta * theta) * output(points["k"])
        exact = {"food": alpha * spent, "fuel": (1 - alpha) * spent / price, "budget": 1 / spent}
        return {name: Target.relative(values) for name, values in exact.items()}

    questions = {"budget": lambda solution: solution.multiplier("budget", **points)}
    return Case(model, points, reference, questions=questions, multipliers=frozenset(questions))
