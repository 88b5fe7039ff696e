"""Six problems from the books of Richard Bellman and Eric Denardo."""

import numpy as np

import colloc as cl


def allocation(power=0.5, uses=4):
    """Divide a stock among uses that each return ``amount**power``."""
    return cl.Model(
        states={"stock": cl.Spline(0, 1, 60, power=3)},
        controls={"amount": cl.Interval(0, "stock")},
        reward=lambda amount: amount**power,
        transitions={"stock": lambda stock, amount: stock - amount},
        discount=1,
        horizon=uses,
    )


def repeated_allocation(may_idle=False, inflow=0.0, stages=3):
    """Divide a stock again and again between two uses, of which the richer wears it faster."""
    return cl.Model(
        states={"stock": cl.Spline(0, 1, 60, power=3)},
        controls={
            "rich": cl.Interval(0, "stock"),
            "poor": cl.Interval(0 if may_idle else "rest", "rest"),
        },
        definitions={"rest": lambda stock, rich: stock - rich},
        reward=lambda rich, poor: 2 * np.sqrt(rich) + np.sqrt(poor),
        transitions={"stock": lambda stock, rich, poor: stock - 0.8 * rich - 0.6 * poor + inflow},
        discount=1,
        horizon=stages,
    )


def gold_mining(miss=0.0, horizon=None):
    """Send one fragile machine to mine 0 or 1. If it survives, it may still `miss` the gold."""
    return cl.Model(
        states={"x": cl.Spline(0, 1, 30, power=2), "y": cl.Spline(0, 1, 30, power=2)},
        controls={"mine": cl.Choice([0, 1])},
        shocks={"hit": cl.Shock([0, 1], [miss, 1 - miss])},
        definitions={
            "from_x": lambda mine, x: (1 - mine) * 0.5 * x,
            "from_y": lambda mine, y: mine * 0.3 * y,
            "survival": lambda mine: np.where(mine == 0, 0.6, 0.8),
        },
        reward=lambda survival, from_x, from_y: survival * (1 - miss) * (from_x + from_y),
        transitions={
            "x": lambda x, hit, from_x: x - hit * from_x,
            "y": lambda y, hit, from_y: y - hit * from_y,
        },
        discount="survival",
        horizon=horizon,
    )


def gambler(p=0.6, bets=5):
    """Stake a share of capital at even odds, to maximise its expected final logarithm."""
    return cl.Model(
        states={"log_capital": cl.Linear(-20, 20, 5)},
        controls={"stake": cl.Interval(0, 0.99)},
        shocks={"luck": cl.Shock([-1, 1], [1 - p, p])},
        reward=0,
        transitions={
            "log_capital": lambda log_capital, stake, luck: log_capital + np.log(1 + luck * stake)
        },
        discount=1,
        horizon=bets,
        terminal="log_capital",
    )


def trout(catch=(2, 3, 7), travel=((0, 1, 3), (1, 0, 2), (3, 2, 0)), hours=12, go_home=False):
    """Fish for an hour, then move to another lake or stop. Home is lake 0."""
    catch, travel = np.array(catch), np.array(travel)
    reserve = travel[:, 0] * go_home

    def reward(lake, left):
        return np.where(left - reserve[lake] >= 1, catch[lake], 0)

    def left_on_arrival(lake, left, to):
        return np.maximum(left - 1 - travel[lake, to], 0)

    # Naming the present lake ends the trip, which has at most one stop an hour.
    return cl.Model(
        states={"lake": cl.Discrete(range(len(catch))), "left": cl.Discrete(range(hours + 1))},
        controls={"to": cl.Choice(range(len(catch)))},
        reward=reward,
        transitions={"lake": "to", "left": left_on_arrival},
        discount=lambda lake, to: np.where(to == lake, 0, 1),
        horizon=hours,
    )


def knapsack(volumes=(3, 4, 7), profits=(4, 6, 11), size=17):
    """Pack the most profitable sack. Period t decides how many units of good t go in."""
    return cl.Model(
        states={"room": cl.Discrete(range(size + 1))},
        controls={"units": cl.Choice(range(size + 1))},
        definitions={"spare": lambda room, units, volumes, t: room - units * volumes[t]},
        reward=lambda spare, units, profits, t: np.where(spare >= 0, units * profits[t], -np.inf),
        transitions={"room": "spare"},
        discount=1,
        horizon=len(volumes),
        params={"volumes": volumes, "profits": profits},
    )


if __name__ == "__main__":
    for title, model, state in [
        ("concave allocation", allocation(), {"stock": 1}),
        ("convex allocation", allocation(power=2), {"stock": 1}),
        ("repeated allocation", repeated_allocation(), {"stock": 1}),
        ("gold mining", gold_mining(horizon=6), {"x": 1, "y": 1}),
        ("gambler", gambler(), {"log_capital": 0}),
        ("trout", trout(), {"lake": 0, "left": 12}),
        ("knapsack", knapsack(), {"room": 17}),
    ]:
        print(f"{title:20} is worth {cl.solve(model).value(t=0, **state):7.4f}")
