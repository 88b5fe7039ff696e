"""The rows for households with a life cycle, several controls or several assets."""

import numpy as np

from benchmarks.peers.cache import reference
from benchmarks.peers.search import Goal, combinations, relative_to, sizes, tolerances, tune
from benchmarks.peers.sides import Side
from benchmarks.peers.timing import Race, Row

SPACINGS = ["own", "power 2", "power 3", "log 0.3", "log 1", "log 5"]
CASH = {"cash": np.linspace(0.3, 20, 200)}


def life_cycle():
    side = Side("hark", "life_cycle")
    error = relative_to(reference(side, CASH | {"aXtraCount": 6000, "aXtraMax": 400}))
    theirs = tune(
        side,
        Goal(CASH, error, 1e-5),
        {"aXtraCount": sizes(15, 1500)},
        variants=combinations(CubicBool=[False, True], aXtraMax=[60, 100], aXtraNestFac=[2, 3]),
    )
    inputs = reference(Side("hark", "life_cycle_inputs"), {"portfolio": False})
    ours = tune(
        Side("colloc", "life_cycle"),
        Goal(CASH | inputs, error, 1e-5),
        {"n": sizes(25, 200)},
        # A domain that paths leave costs a second solve, so a far wider one can be quicker.
        variants=[
            {"top": top, "power": power, "method": "Collocation"}
            for top, power in [(70, 3), (100, 3), (20_000, 6)]
        ],
    )
    accuracy = "mean relative error of consumption 1e-5"
    return Row("Life cycle", "HARK", accuracy, [Race("65 ages, 56 draws", ours, theirs)])


def portfolio():
    side = Side("hark", "portfolio")
    fine = {"aXtraCount": 1600, "aXtraMax": 400, "aXtraNestFac": 2, "ShareCount": 101}
    c, share = reference(side, CASH | fine)
    error = lambda answer: [relative_to(c)(answer[0]), np.abs(answer[1] - share).mean()]
    theirs = tune(
        side,
        Goal(CASH, error, [1e-4, 1e-4]),
        {"aXtraCount": sizes(110, 260), "ShareCount": [16, 21, 26]},
        # Its solver for portfolios ignores CubicBool.
        variants=combinations(aXtraMax=[60, 80], aXtraNestFac=[2]),
    )
    inputs = reference(Side("hark", "life_cycle_inputs"), {"portfolio": True})
    ours = tune(
        Side("colloc", "portfolio"),
        Goal(CASH | inputs, error, [1e-4, 1e-4]),
        # About 115 nodes are accurate enough, but fewer than 180 may be solved again by the check.
        {"n": [180, 200, 230]},
        # The reweighted draws send paths far up, and colloc distrusts a domain that they leave.
        variants=[{"top": 20_000, "power": 6, "method": "Collocation"}],
    )
    ours = ours._replace(warmup={"cash": [1.0]})
    accuracy = "mean relative error of consumption, and mean error of the risky share, 1e-4"
    return Row("Life-cycle portfolio", "HARK", accuracy, [Race("65 ages, 280 draws", ours, theirs)])


def retirement():
    side, problem = Side("dcegm", "retirement"), {"cash": np.linspace(1, 50, 200)}
    c, value = reference(side, problem | {"n": 4000, "top": 100, "power": 1.5})
    error = lambda answer: [relative_to(c)(answer[0]), np.abs(answer[1] - value).mean()]
    goal = Goal(problem, error, [1e-4, 1e-4])
    theirs = tune(
        side,
        goal,
        {"n": sizes(150, 800)},
        variants=combinations(top=[60, 80], power=[1, 1.5]),
        pilot={"n": 300},
    )
    ours = tune(
        Side("colloc", "retirement"),
        goal,
        {"n": sizes(30, 200)},
        variants=combinations(bottom=[0.001, 0.5], top=[100], power=[3], method=["Collocation"]),
    )
    accuracy = "mean relative error of a worker's consumption, and mean error of the value, 1e-4"
    return Row("Retirement", "dcegm", accuracy, [Race("25 periods, taste shocks", ours, theirs)])


def durables():
    side = Side("nested_egm", "durables")
    means = reference(Side("nested_egm", "table_means"), {"scale": 1})
    # These are what the author's own code gives on the default grids.
    np.testing.assert_allclose(means, [0.35177605, 0.35637570], rtol=1e-7)
    points = {"p": (0.6, 1.6, 11), "n": (0.1, 1.5, 15), "m": (0.5, 5, 46)}
    problem = {name: np.linspace(*axis) for name, axis in points.items()}
    value, c, adjust = reference(side, problem | {"scale": 3})

    def error(answer):
        wrong = np.mean(answer[2] != adjust)
        return [relative_to(value)(answer[0]), relative_to(c)(answer[1]), wrong]

    goal = Goal(problem, error, error(reference(side, problem | {"scale": 1})))
    theirs = tune(
        side,
        goal,
        {"scale": [0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.6]},
        variants=combinations(income_scale=[0.5, 0.7, 1], stock_scale=[0.7, 1]),
    )
    ours = tune(
        Side("colloc", "durables"),
        goal,
        {"size": [7, 8, 9, 10]},
        variants=[{"shape": "2:3:4", "power": 1.7}],
        patience=60,
    )
    ours = ours._replace(warmup={"size": 3, "horizon": 2, "p": [1.0], "n": [1.0], "m": [1.0]})
    accuracy = (
        "that of its default grids: mean relative errors of {:.1e} in the value and {:.1e} in "
        "consumption, and {:.2%} of choices wrong"
    ).format(*goal.target)
    return Row("Durables", "nested EGM in Numba", accuracy, [Race("5 periods", ours, theirs)])


def two_asset_goal():
    problem = {"b": np.linspace(0, 10, 41), "a": np.linspace(0, 40, 81)}
    fine = {"n_b": 200, "n_a": 1600, "b_max": 25, "a_max": 150, "tol": 1e-7}
    c = np.array(reference(Side("sequence_jacobian", "two_assets"), problem | fine)["c"])
    return Goal(problem, lambda answer: relative_to(c)(np.array(answer["c"])), 1e-3)


def two_assets():
    goal = two_asset_goal()
    theirs = tune(
        Side("sequence_jacobian", "two_assets"),
        goal,
        {"n_a": sizes(200, 450), "n_b": [15, 20, 25, 35, 50], "tol": [1e-3, 3e-4, 1e-4, 1e-5]},
        variants=combinations(b_max=[25], a_max=[70, 150]),
        pilot={"n_a": 200},
    )
    ours = tune(
        Side("colloc", "two_assets"),
        goal,
        {"n_a": [8, 10, 12, 14, 17, 20], "n_b": [8, 10, 12, 14, 17], "tol": [1e-1, 1e-2, 1e-3]},
        variants=[{"b_max": 40, "a_max": 150, "power": 3}],
    )
    accuracy = "mean relative error of consumption 1e-3"
    return Row("Two assets", "sequence-jacobian", accuracy, [Race("3 incomes", ours, theirs)])


def two_assets_means():
    policy = two_asset_goal()
    # The limits of the peer's means on ever finer grids, good to 0.004 and 0.001.
    means = np.array([11.070, 1.093])
    error = lambda answer: [policy.error(answer), *np.abs(answer["means"] / means - 1)]
    goal = Goal(policy.problem, error, [1e-3, 5e-3, 5e-3])
    theirs = tune(
        Side("sequence_jacobian", "two_assets"),
        goal,
        {"n_a": [350, 450, 600, 800], "n_b": [85, 100, 115], "mass_tol": [1e-6, 1e-7, 1e-8]},
        variants=[{"b_max": 25, "a_max": 150, "tol": 1e-5}],
    )
    ours = tune(
        Side("colloc", "two_assets"),
        goal,
        {"points_b": [35, 50, 70, 100, 140, 200, 280], "points_a": [280, 400, 480, 560]},
        variants=[{"b_max": 40, "a_max": 150, "power": 3, "n_a": 20, "n_b": 20, "tol": 1e-4}],
    )
    ours = ours._replace(warmup={"points_a": 100, "points_b": 100})
    races = [Race("3 incomes", ours, theirs._replace(warmup={"n_a": 50, "n_b": 20}))]
    accuracy = "mean relative error of consumption 1e-3, and each asset's mean within 0.5%"
    return Row("Two assets, with the distribution", "sequence-jacobian", accuracy, races)


def labour():
    side, problem = Side("sequence_jacobian", "labour"), {"a": 100 * np.linspace(0, 1, 500) ** 2}
    exact = reference(side, problem | {"n": 16_000, "a_max": 150, "spacing": "own", "tol": 1e-9})
    goal = Goal(problem, relative_to(exact), 1e-5)
    theirs = tune(
        side,
        goal,
        {"n": sizes(200, 2000), "tol": tolerances(1e-3, 1e-7)},
        variants=combinations(a_max=[110, 150], spacing=SPACINGS),
        pilot={"n": 300},
        keep=2,
    )
    ours = tune(
        Side("colloc", "labour"),
        goal,
        {"n": sizes(20, 200), "tol": tolerances(1e-1, 1e-6)},
        variants=combinations(a_max=[150], power=[3, 4], method=["Collocation", "EndogenousGrid"]),
    )
    accuracy = "mean relative error of consumption 1e-5"
    return Row("Labour supply", "sequence-jacobian", accuracy, [Race("7 incomes", ours, theirs)])


ROWS = [life_cycle, portfolio, retirement, durables, two_assets, two_assets_means, labour]
