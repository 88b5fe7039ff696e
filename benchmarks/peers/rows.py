"""The rows of the comparison: each one's problem, measure of error and room for tuning."""

import numpy as np

from benchmarks._calibrations import CALIBRATIONS
from benchmarks.peers import applied, economies, households
from benchmarks.peers.cache import cached, reference
from benchmarks.peers.search import Goal, combinations, relative_to, sizes, tolerances, tune
from benchmarks.peers.sides import NewProcess, Side
from benchmarks.peers.timing import Race, Row

SAMPLE = CALIBRATIONS[::3]  # For the rows on a fixed grid, to keep the run short.


def label(calibration):
    return "ρ={rho} β={beta} γ={gamma:g}".format(**calibration)


def exact_consumption(calibration):
    from tests import oracles

    exact = oracles.household(oracles.Calibration(**calibration), points=2000)
    a_min = exact.assets[0]
    return exact.consumption(a_min + (150 - a_min) * (np.arange(1, 1501) / 1500) ** 2)


def income_race(calibration):
    exact = cached("references", ["income", calibration], lambda: exact_consumption(calibration))
    goal = Goal(calibration, relative_to(exact), 1e-5)
    tops = [200, 500]
    ours = tune(
        Side("colloc", "income"),
        goal,
        {"n": sizes(20, 600), "tol": tolerances(1e-1, 1e-8)},
        variants=combinations(a_max=tops),
    )
    theirs = tune(
        Side("sequence_jacobian", "income"),
        goal,
        {"n": sizes(150, 3000), "tol": tolerances(1e-4, 3e-8)},
        variants=combinations(a_max=tops, spacing=households.SPACINGS),
        pilot={"n": 150, "tol": 1e-6},
    )
    return Race(label(calibration), ours, theirs)


def income():
    races = [income_race(calibration) for calibration in CALIBRATIONS]
    accuracy = "mean relative error of consumption 1e-5"
    return Row("8 calibrations, default method", "sequence-jacobian", accuracy, races)


def endogenous():
    def entry(library, problem):
        side = Side(library, "income")
        goal = Goal(problem, relative_to(reference(side, problem | {"tol": 1e-9})), 1e-5)
        return tune(side, goal, {"tol": tolerances(1e-1, 1e-8)})

    def race(calibration):
        problem = calibration | {"n": 1000, "a_max": 500}
        ours = entry("colloc", problem | {"method": "EndogenousGrid"})
        theirs = entry("sequence_jacobian", problem | {"spacing": "power 3"})
        return Race(label(calibration), ours, theirs)

    accuracy = "consumption within 1e-5 of each side's own limit on the grid, on average"
    return Row("`EndogenousGrid`, 1000×11", "sequence-jacobian", accuracy, list(map(race, SAMPLE)))


def distribution():
    side = Side("sequence_jacobian", "distribution")

    def race(calibration):
        problem = {"calibration": calibration, "n": 1000}
        inputs = reference(Side("colloc", "distribution_inputs"), problem)
        exact = reference(side, inputs | {"tol": 1e-12})
        error = lambda mass: np.abs((mass - exact).sum(axis=1).cumsum()).max()
        ours = tune(Side("colloc", "distribution"), Goal(problem, error, 1e-5), {})
        theirs = tune(side, Goal(inputs, error, 1e-5), {"tol": tolerances(1e-7, 3e-12)})
        return Race(label(calibration), ours, theirs)

    races = [race(calibration) for calibration in SAMPLE]
    accuracy = "distribution function of assets within 1e-5, for the same policy and grid"
    return Row("Stationary distribution, 1000×11", "sequence-jacobian", accuracy, races)


def aiyagari():
    side = Side("sequence_jacobian", "aiyagari")
    problem = {"beta": 0.96, "gamma": 3.0, "alpha": 0.36, "delta": 0.08, "rho": 0.9, "sd": 0.2}
    problem["bracket"] = [0.03, 0.04]
    tight = {"a_max": 150, "spacing": "log 1", "tol": 1e-8, "mass_tol": 1e-11, "r_tol": 1e-9}
    coarse = reference(side, problem | tight | {"n": 1500})
    fine = reference(side, problem | tight | {"n": 3000, "bracket": [coarse - 1e-5, coarse + 1e-5]})
    exact = fine + (fine - coarse) / 3  # The error falls with the square of the points.
    goal = Goal(problem, lambda r: abs(r - exact), 1e-6)
    r_tol = [1e-4, 1e-5, 1e-6]
    ours = tune(
        Side("colloc", "aiyagari"),
        goal,
        {"points": sizes(200, 4000), "n": sizes(15, 150), "r_tol": r_tol},
        variants=combinations(a_max=[100, 200]),
        pilot={"points": 300},
        signed=True,
    )
    ladders = {"tol": tolerances(1e-5, 1e-7)[::2], "mass_tol": tolerances(1e-7, 1e-9)[::2]}
    theirs = tune(
        side,
        goal,
        {"n": sizes(200, 3000)[::2]} | ladders | {"r_tol": r_tol},
        variants=combinations(a_max=[100], spacing=households.SPACINGS),
        pilot={"n": 200},
        signed=True,
    )
    races = [Race("7 states of labour", ours, theirs)]
    return Row("Aiyagari equilibrium", "sequence-jacobian", "r within 1e-6", races)


def hark():
    side, problem = Side("hark", "consumer"), {"cash": np.linspace(0.3, 20, 1000)}
    fine = {"aXtraCount": 1500, "aXtraMax": 500, "tolerance": 1e-9}
    error = relative_to(reference(side, problem | fine))
    target = error(reference(side, problem))
    theirs = tune(
        side,
        Goal(problem, error, target),
        {"aXtraCount": sizes(4, 100), "tolerance": tolerances(1e-1, 1e-6)},
        variants=combinations(CubicBool=[False, True], aXtraMax=[20, 40], aXtraNestFac=[1, 3]),
    )
    ours = tune(
        Side("colloc", "consumer"),
        Goal(problem | reference(Side("hark", "consumer_inputs"), {}), error, target),
        {"n": sizes(6, 100), "tol": tolerances(1e-1, 1e-6)},
        variants=combinations(top=[30, 60], power=[2, 3], method=["Collocation", "EndogenousGrid"]),
    )
    accuracy = f"mean relative error of consumption {target:.1e}, that of HARK's defaults"
    return Row("`IndShockConsumerType`", "HARK", accuracy, [Race("infinite horizon", ours, theirs)])


def compecon():
    side, problem = Side("compecon", "growth"), {"wealth": np.linspace(5, 10, 200)}
    exact = reference(side, problem | {"n": 16, "tol": 1e-11, "algorithm": "newton"})
    ladders = {"n": list(range(4, 15)), "tol": tolerances(1e-1, 1e-8)[::4]}
    goal = Goal(problem, relative_to(exact), 1e-6)
    ours = tune(Side("colloc", "growth"), goal, ladders)
    theirs = tune(side, goal, ladders, variants=[{"algorithm": "newton"}])
    races = [Race("Chebyshev basis", ours, theirs)]
    accuracy = "mean relative error of investment 1e-6"
    return Row("CompEcon's growth model", "compecon", accuracy, races)


def grid():
    lower = np.array([[0.9727, 0.0273, 0, 0, 0], [0.0041, 0.9806, 0.0153, 0, 0]])
    # The published middle row sums to 1.0001.
    matrix = np.vstack([lower, np.array([0, 0.0082, 0.9837, 0.0082, 0]) / 1.0001, np.flip(lower)])
    problem = {"alpha": 1 / 3, "beta": 0.95, "z": [0.9792, 0.9896, 1, 1.0106, 1.0212]}
    problem |= {"k": (0.95 / 3) ** 1.5 / 2 + 1e-5 * np.arange(17_820), "matrix": matrix}
    side = Side("numba", "grid_growth")
    value, savings = reference(side, problem | {"tol": 1e-11, "howard": 0, "bounds": False})
    error = lambda answer: [np.abs(answer[0] - value).max(), np.abs(answer[1] - savings).mean()]
    # The authors stop at a change of 1e-7, which leaves an error of 2e-6.
    goal = Goal(problem, error, [2e-6, 1e-5])
    ladders = {"tol": tolerances(10, 1e-8)}
    variants = combinations(howard=[0, 5, 10, 20, 50], bounds=[True])
    ours = tune(Side("colloc", "grid_growth"), goal, ladders, variants=variants[1:])
    races = [Race("17,820×5", ours, tune(side, goal, ladders, variants=variants))]
    work = "Aruoba and Fernández-Villaverde, `GridSearch`"
    accuracy = "largest error of the value 2e-6, and mean error of the policy one node"
    return Row(work, "their loop in Numba, with Howard steps and bounds", accuracy, races)


def bus():
    best, spread = reference(Side("colloc", "bus_maximum"), {})
    problem = {"start": [8, 1.5, 0.38, 0.6], "units": [0.3, 0.1, 0.001, 0.001]}
    goal = Goal(problem, lambda params: np.abs((params - best) / spread).max(), 0.01)
    side, ladders = Side("colloc", "bus_estimate"), {"tol": tolerances(1, 1e-3)[::2]}
    theirs = tune(side, goal, ladders, variants=combinations(step=[1e-3, 1e-5]))
    races = [Race("4 parameters, BFGS", tune(side, goal, ladders), theirs)]
    accuracy = "every estimate within 0.01 standard errors of the maximum"
    return Row("Bus-engine estimation", "finite differences", accuracy, races)


def startup():
    race = income_race(CALIBRATIONS[0])
    entries = [entry._replace(side=NewProcess(*entry.side), trials=[]) for entry in race.entries]
    accuracy = "mean relative error of consumption 1e-5"
    races = [Race(race.label, *entries)]
    return Row("New process to first solution", "sequence-jacobian", accuracy, races)


ROWS = {
    row.__name__: row
    for row in (income, endogenous, distribution, aiyagari, hark, compecon, grid, bus, startup)
} | {row.__name__: row for row in (*households.ROWS, *economies.ROWS, applied.applied)}
# A part of a row runs alone only when it is named.
NAMED = ROWS | applied.ALONE
