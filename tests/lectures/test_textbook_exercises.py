"""Bellman's and Denardo's problems, against closed forms and enumeration."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import colloc as cl
from examples import textbook_exercises as exercises


@pytest.mark.parametrize(("power", "value"), [(0.5, 4 * 0.2**0.5), (2, 0.8**2)])
def test_concave_returns_share_the_stock_equally_and_convex_ones_not_at_all(power, value):
    solution = cl.solve(exercises.allocation(power))
    assert solution.value(stock=0.8, t=0) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(("may_idle", "inflow"), [(False, 0), (True, 0), (False, 0.2)])
def test_repeated_allocation_matches_the_best_whole_plan(may_idle, inflow):
    def loss(plan):
        stock, total = 1, 0
        for first, second in plan.reshape(3, 2):
            rich = first * stock
            poor = (second if may_idle else 1) * (stock - rich)
            total += 2 * np.sqrt(rich) + np.sqrt(poor)
            stock += inflow - 0.8 * rich - 0.6 * poor
        return -total

    best = -minimize(loss, np.full(6, 0.5), bounds=[(1e-9, 1)] * 6, tol=1e-13).fun
    solution = cl.solve(exercises.repeated_allocation(may_idle, inflow))
    assert solution.value(stock=1, t=0) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(("miss", "horizon"), [(0, 6), (0.25, None)])
def test_gold_mining_matches_a_search_of_the_whole_tree(miss, horizon):
    @cache
    def gold(i, j, left):
        if left == 0:
            return 0
        hits = 0.5 * 0.5**i + gold(i + 1, j, left - 1), 0.3 * 0.7**j + gold(i, j + 1, left - 1)
        missed = miss * gold(i, j, left - 1)
        return max(p * ((1 - miss) * hit + missed) for p, hit in zip((0.6, 0.8), hits, strict=True))

    solution = cl.solve(exercises.gold_mining(miss, horizon))
    found = solution.value(x=1, y=1, **({"t": 0} if horizon else {}))
    assert found == pytest.approx(gold(0, 0, horizon or 40), rel=1e-3)


def test_the_gambler_stakes_his_edge_and_gains_as_much_from_every_bet():
    solution = cl.solve(exercises.gambler(p=0.7))
    gain = 0.7 * np.log(1.4) + 0.3 * np.log(0.6)
    assert solution.policy("stake", log_capital=1, t=range(5)) == pytest.approx(0.4)
    assert solution.value(log_capital=1, t=0) == pytest.approx(1 + 5 * gain)


@pytest.mark.parametrize("go_home", [False, True])
def test_trout_catches_as_much_as_on_the_best_of_all_routes(go_home):
    catch, travel = (2, 3, 7), ((0, 1, 3), (1, 0, 2), (3, 2, 0))

    def routes(lake, left, fish):
        if left - 1 >= go_home * travel[lake][0]:
            yield fish + catch[lake]
        for to in {0, 1, 2} - {lake} if left > 0 else ():
            yield from routes(to, left - 1 - travel[lake][to], fish + catch[lake])

    solution = cl.solve(exercises.trout(catch, travel, go_home=go_home))
    best = [max(routes(0, hours, 0)) for hours in range(1, 13)]
    assert solution.value(lake=0, left=range(1, 13), t=0) == pytest.approx(best)


def test_the_knapsack_holds_the_best_of_all_packings():
    packings = np.array(list(product(range(6), repeat=3)))
    volume, profit = packings @ [3, 4, 7], packings @ [4, 6, 11]
    best = [profit[volume <= room].max() for room in range(18)]
    assert cl.solve(exercises.knapsack()).value(room=range(18), t=0) == pytest.approx(best)
