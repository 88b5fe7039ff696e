"""The rows of the comparison: each one's problem, measure of error and room for tuning."""

from typing import NamedTuple

import numpy as np

import colloc as cl
from benchmarks._calibrations import CALIBRATIONS
from benchmarks.peers import with_colloc, with_numba
from benchmarks.peers.search import combinations, fixed, race, sizes, tolerances, tune
from benchmarks.peers.sides import afresh, here, interpreter
from tests import oracles

SPACINGS = ["own", "power 2", "power 3", "log 0.3", "log 1", "log 5"]
SAMPLE = CALIBRATIONS[::3]  # For the rows on a fixed grid, to keep the run short.


class Row(NamedTuple):
    """The races of a row. Their ratios should reach `goal` in geometric mean, and each `floor`."""

    work: str
    peer: str
    accuracy: str
    races: list
    goal: float
    floor: float = 0


def relative_to(reference):
    return lambda answer: np.abs(answer / reference - 1).mean()


def label(calibration):
    return "ρ={rho} β={beta} γ={gamma:g}".format(**calibration)


def income_entries(peers, calibration):
    reference = oracles.household(oracles.Calibration(**calibration), points=2000)
    a_min = reference.assets[0]
    a = a_min + (150 - a_min) * (np.arange(1, 1501) / 1500) ** 2
    goal = calibration, relative_to(reference.consumption(a)), 1e-5
    tops = [200, 500]
    ours = tune(
        here(with_colloc.income),
        *goal,
        {"n": sizes(20, 600), "tol": tolerances(1e-1, 1e-8)},
        variants=combinations(a_max=tops),
    )
    theirs = tune(
        peers.side("sequence_jacobian", "income"),
        *goal,
        {"n": sizes(150, 3000), "tol": tolerances(1e-4, 3e-8)},
        variants=combinations(a_max=tops, spacing=SPACINGS),
        pilot={"n": 150, "tol": 1e-6},
    )
    return ours, theirs


def income(peers):
    races = [race(label(each), *income_entries(peers, each), rounds=3) for each in CALIBRATIONS]
    accuracy = "mean relative error of consumption 1e-5"
    return Row("8 calibrations, default method", "sequence-jacobian", accuracy, races, 10, 3)


def endogenous(peers):
    def entry(side, problem):
        error = relative_to(side(problem | {"tol": 1e-9})[1])
        return tune(side, problem, error, 1e-5, {"tol": tolerances(1e-1, 1e-8)})

    races, theirs = [], peers.side("sequence_jacobian", "income")
    for calibration in SAMPLE:
        problem = calibration | {"n": 1000, "a_max": 500}
        ours = entry(here(with_colloc.income), problem | {"method": "EndogenousGrid"})
        races.append(
            race(label(calibration), ours, entry(theirs, problem | {"spacing": "power 3"}))
        )
    accuracy = "consumption within 1e-5 of each side's own limit on the grid, on average"
    return Row("`EndogenousGrid`, 1000×11", "sequence-jacobian", accuracy, races, 3)


def distribution(peers):
    side = peers.side("sequence_jacobian", "distribution")

    def one_race(calibration):
        solution = cl.solve(cl.gallery.income_fluctuation(**calibration))
        a, y = cl.stationary(solution, n=1000).grid["a"], solution.model.states["y"]
        savings = solution.policy("savings", a=a, y=y.values[:, None]).clip(a[0], a[-1])
        problem = {"a_grid": a, "savings": savings, "matrix": y.matrix}
        reference = side(problem | {"tol": 1e-12})[1]
        error = lambda mass: np.abs((mass - reference).sum(axis=1).cumsum()).max()
        ours = fixed(here(with_colloc.distribution), {"solution": solution, "n": 1000}, error)
        if not ours.error <= 1e-5:
            raise RuntimeError(f"the two distributions differ by {ours.error:.2g}.")
        theirs = tune(side, problem, error, 1e-5, {"tol": tolerances(1e-7, 3e-12)})
        return race(label(calibration), ours, theirs, rounds=3)

    races = [one_race(calibration) for calibration in SAMPLE]
    accuracy = "distribution function of assets within 1e-5, for the same policy and grid"
    return Row("Stationary distribution, 1000×11", "sequence-jacobian", accuracy, races, 5)


def aiyagari(peers):
    side = peers.side("sequence_jacobian", "aiyagari")
    problem = {"beta": 0.96, "gamma": 3.0, "alpha": 0.36, "delta": 0.08, "rho": 0.9, "sd": 0.2}
    problem["bracket"] = [0.03, 0.04]
    tight = {"a_max": 150, "spacing": "log 1", "tol": 1e-8, "mass_tol": 1e-11, "r_tol": 1e-9}
    coarse = side(problem | tight | {"n": 1500})[1]
    fine = side(problem | tight | {"n": 3000, "bracket": [coarse - 1e-5, coarse + 1e-5]})[1]
    reference = fine + (fine - coarse) / 3  # The error falls with the square of the points.
    goal = problem, lambda r: abs(r - reference), 1e-6
    r_tol = [1e-4, 1e-5, 1e-6]
    ours = tune(
        here(with_colloc.aiyagari),
        *goal,
        {"points": sizes(200, 4000), "n": sizes(15, 150), "r_tol": r_tol},
        variants=combinations(a_max=[100, 200]),
        pilot={"points": 300},
        signed=True,
    )
    ladders = {"tol": tolerances(1e-5, 1e-7)[::2], "mass_tol": tolerances(1e-7, 1e-9)[::2]}
    theirs = tune(
        side,
        *goal,
        {"n": sizes(200, 3000)[::2]} | ladders | {"r_tol": r_tol},
        variants=combinations(a_max=[100], spacing=SPACINGS),
        pilot={"n": 200},
        signed=True,
    )
    races = [race("7 states of labour", ours, theirs)]
    return Row("Aiyagari equilibrium", "sequence-jacobian", "r within 1e-6", races, 10)


def hark(peers):
    side, problem = peers.side("hark", "consumer"), {"cash": np.linspace(0.3, 20, 1000)}
    fine = {"aXtraCount": 1500, "aXtraMax": 500, "tolerance": 1e-9}
    error = relative_to(side(problem | fine)[1])
    theirs = fixed(side, problem, error)
    given = {name: peers.side("hark", name)({})[1] for name in ("parameters", "shocks")}
    ours = tune(
        here(with_colloc.consumer),
        problem | given,
        error,
        theirs.error,
        {"n": sizes(6, 100), "tol": tolerances(1e-1, 1e-6)},
        variants=combinations(top=[30, 60], power=[2, 3], method=["Collocation", "EndogenousGrid"]),
    )
    races = [race("infinite horizon", ours, theirs)]
    accuracy = "mean relative error of consumption no more than that of HARK's defaults"
    return Row("Default `IndShockConsumerType`", "HARK", accuracy, races, 10)


def compecon(peers):
    side, problem = peers.side("compecon", "growth"), {"wealth": np.linspace(5, 10, 200)}
    reference = side(problem | {"n": 16, "tol": 1e-11, "algorithm": "newton"})[1]
    ladders = {"n": list(range(4, 15)), "tol": tolerances(1e-1, 1e-8)[::4]}
    goal = relative_to(reference), 1e-6, ladders
    ours = tune(here(with_colloc.growth), problem, *goal)
    theirs = tune(side, problem | {"algorithm": "newton"}, *goal)
    races = [race("Chebyshev basis", ours, theirs)]
    accuracy = "mean relative error of investment 1e-6"
    return Row("CompEcon's growth model", "compecon", accuracy, races, 50)


def grid(peers):
    lower = np.array([[0.9727, 0.0273, 0, 0, 0], [0.0041, 0.9806, 0.0153, 0, 0]])
    # The published middle row sums to 1.0001.
    matrix = np.vstack([lower, np.array([0, 0.0082, 0.9837, 0.0082, 0]) / 1.0001, np.flip(lower)])
    problem = {"alpha": 1 / 3, "beta": 0.95, "z": [0.9792, 0.9896, 1, 1.0106, 1.0212]}
    problem |= {"k": (0.95 / 3) ** 1.5 / 2 + 1e-5 * np.arange(17_820), "matrix": matrix}
    side = here(with_numba.grid_growth)
    reference = side(problem | {"tol": 1e-11})[1]
    # The authors stop at a change of 1e-7, which leaves an error of 2e-6.
    error = lambda value: np.abs(value - reference).max()
    goal = problem, error, 2e-6, {"tol": tolerances(1e-1, 1e-8)}
    ours = tune(here(with_colloc.grid_growth), *goal, variants=combinations(howard=[10, 20, 50]))
    races = [race("17,820×5", ours, tune(side, *goal))]
    work = "Aruoba and Fernández-Villaverde, `GridSearch`"
    return Row(work, "their loop in Numba", "largest error of the value 2e-6", races, 4)


def bus(peers):
    data = cl.simulate(cl.solve(cl.gallery.bus_engine()), 200, agents=100, seed=0)
    fit = cl.estimate(with_colloc.bus_likelihood(data))
    best, spread = (np.array(list(each.values())) for each in (fit.params, fit.standard_errors))
    problem = {"data": data, "start": [8, 1.5, 0.38, 0.6], "units": [0.3, 0.1, 0.001, 0.001]}
    error = lambda params: np.abs((params - best) / spread).max()
    goal = here(with_colloc.bus_estimate), problem, error, 0.01, {"tol": tolerances(1, 1e-3)[::2]}
    theirs = tune(*goal, variants=combinations(step=[1e-3, 1e-5]))
    races = [race("4 parameters, BFGS", tune(*goal), theirs)]
    accuracy = "every estimate within 0.01 standard errors of the maximum"
    return Row("Bus-engine estimation", "finite differences", accuracy, races, 3)


def startup(peers):
    # The search for the settings also fills the caches.
    ours, theirs = income_entries(peers, CALIBRATIONS[0])
    ours = ours._replace(side=afresh("with_colloc", "income"), trials=[])
    side = afresh("with_sequence_jacobian", "income", interpreter("sequence_jacobian"))
    races = [race(label(CALIBRATIONS[0]), ours, theirs._replace(side=side, trials=[]), rounds=3)]
    accuracy = "mean relative error of consumption 1e-5"
    return Row("New process to first solution", "sequence-jacobian", accuracy, races, 2)


ROWS = {
    row.__name__: row
    for row in (income, endogenous, distribution, aiyagari, hark, compecon, grid, bus, startup)
}
