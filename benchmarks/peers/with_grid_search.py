"""The applied models by grid search in Numba, with tomorrow's state on a grid of `n` points.

Each takes the expectation once a period, and uses that the best choice rises with the state.
Concavity is of no use, since discrete choices break it. At the test states each searches afresh,
as colloc does, so that no policy is interpolated across a jump.
"""

import numba
import numpy as np

from benchmarks.peers.applied_inputs import BANKRUPTCY, HEALTH, HOUSING, INVESTMENT, PARTICIPATION

compiled = numba.njit(error_model="numpy")


def searcher(payoff):
    """Return a search for the best ``payoff(state, choice, *given) + later``, and for its index.

    States and choices are in rising order, and `payoff` is `-inf` from the first choice that cannot
    be afforded. Two solved states bracket the one between them (Gordon and Qiu's bisection).
    """
    payoff = compiled(payoff)

    @numba.njit(error_model="numpy", inline="always")
    def scan(state, choices, later, given, low, high):
        best, chosen = -np.inf, low
        for j in range(low, high + 1):
            now = payoff(state, choices[j], *given)
            if now == -np.inf:
                break
            if now + later[j] > best:
                best, chosen = now + later[j], j
        return best, chosen

    @compiled
    def search(states, choices, later, given):
        value, index = np.empty(len(states)), np.empty(len(states), np.int64)
        last, most = len(states) - 1, len(choices) - 1
        value[last], index[last] = scan(states[last], choices, later, given, 0, most)
        value[0], index[0] = scan(states[0], choices, later, given, 0, index[last])
        stride = 1 << int(np.log2(last))
        while stride:
            for i in range(stride, last, 2 * stride):
                low, high = index[i - stride], index[min(i + stride, last)]
                value[i], index[i] = scan(states[i], choices, later, given, low, high)
            stride //= 2
        return value, index

    return search


@compiled
def interpolate(points, grid, values):
    """Interpolate at rising points by walking along the grid. Below the grid the value is -inf."""
    result, j = np.full(len(points), -np.inf), 0
    for i, x in enumerate(points):
        while j < len(grid) - 2 and grid[j + 1] < x:
            j += 1
        if x >= grid[0]:
            slope = (values[j + 1] - values[j]) / (grid[j + 1] - grid[j])
            result[i] = values[j] + slope * (x - grid[j])
    return result


def spaced(lower, upper, n, power):
    return lower + (upper - lower) * np.linspace(0, 1, n) ** power


def power_of_consumption(exponent):
    """Return a search for ``weight * c**exponent``, whose exponent the compiler knows."""
    return searcher(
        lambda cash, cost, weight: weight * (cash - cost) ** exponent if cash > cost else -np.inf
    )


def _worker_payoff(cash, savings, wage, time, inside, corner):
    """Hours meet their first-order condition, and spend a fixed share of full income on leisure."""
    eta, gamma, full = HEALTH.eta, HEALTH.gamma, cash - savings + wage * time
    if full <= 0:
        return -np.inf
    if (1 - eta) * full < wage * time:
        return inside * full ** (1 - gamma)
    return corner * (cash - savings) ** (eta * (1 - gamma))


_search_worker = searcher(_worker_payoff)
_search_idle = power_of_consumption(HEALTH.eta * (1 - HEALTH.gamma))


@compiled
def _health_step(p, t, assets, grid, later):
    """Return the value, consumption and whether to work, by health, wage and assets."""
    found, cash = np.empty((3, *later.shape[:2], len(assets))), (1 + p.r) * assets
    rest, curvature = 1 - p.eta, 1 - p.gamma
    for sick, z in np.ndindex(later.shape[:2]):
        wage, time = p.wages[t] * p.wage_chain[0][z], 1 - p.illness * sick
        weight = time ** (rest * curvature) / curvature
        idle, saved = _search_idle(cash + p.pensions[t], grid, later[sick, z], (weight,))
        time -= p.commute
        inside = (p.eta**p.eta * (rest / wage) ** rest) ** curvature / curvature
        given = wage, time, inside, time ** (rest * curvature) / curvature
        busy, kept = _search_worker(cash, grid, later[sick, z], given)
        for i in range(len(assets)):
            # Work with no hours is worse than idleness, so no worker is at the corner.
            if busy[i] > idle[i]:
                best = busy[i], p.eta * (cash[i] - grid[kept[i]] + wage * time), 1.0
            else:
                best = idle[i], cash[i] + p.pensions[t] - grid[saved[i]], 0.0
            found[0, sick, z, i], found[1, sick, z, i], found[2, sick, z, i] = best
    return found


def health(n, power, p=HEALTH):
    grid, answers = spaced(0, p.top, n, power), []
    bequest = p.bequest * (grid + p.shift) ** (p.eta * (1 - p.gamma)) / (1 - p.gamma)
    value = np.zeros((2, len(p.wage_chain[0]), n))
    for t in reversed(range(len(p.wages))):
        expected = p.wage_chain[1] @ np.tensordot(p.health_matrix, value, 1)
        alive = p.survival[t][:, None, None]
        later = p.beta * (alive * expected + (1 - alive) * bequest)
        if t in p.ages:
            answers.append(_health_step(p, t, p.wealth, grid, later)[1:])
        if t:
            value = _health_step(p, t, grid, grid, later)[0]
    return np.stack(answers[::-1], axis=1)


_search_housed = power_of_consumption(HOUSING.alpha * (1 - HOUSING.gamma))


@compiled
def _net_worth(p, b, house):
    bonds = b - p.mortgage * house
    return (1 + p.r + p.spread * (bonds < 0)) * bonds + (1 - p.upkeep) * house


@compiled
def _housing_terms(p, house, home):
    """Return what living in `home` costs now, and the weight of consumption there."""
    outlay = p.fee * house * (home != house) + ((1 - p.mortgage) * home if home else p.rent)
    return outlay, (home if home else p.flat) ** ((1 - p.alpha) * (1 - p.gamma)) / (1 - p.gamma)


@compiled
def _housing_value(p, t, worths, cash, grid, later):
    """Given the new home, the old one matters only through cash. So one search serves them all."""
    value = np.full(later.shape, -np.inf)
    for y, new in np.ndindex(later.shape[:2]):
        weight = _housing_terms(p, 0.0, p.houses[new])[1]
        housed, _ = _search_housed(cash, grid, later[y, new], (weight,))
        for old, house in enumerate(p.houses):
            net = p.earnings[t] * p.chain[0][y] - _housing_terms(p, house, p.houses[new])[0]
            moved = interpolate(worths[old] + net, cash, housed)
            np.maximum(value[y, old], moved, value[y, old])
    return value


@compiled
def _housing_policy(p, t, grid, later):
    found = np.full((3, *later.shape[:2], len(p.wealth)), -np.inf)
    for y, old, new in np.ndindex((*later.shape[:2], len(p.houses))):
        outlay, weight = _housing_terms(p, p.houses[old], p.houses[new])
        cash = _net_worth(p, p.wealth, p.houses[old]) + p.earnings[t] * p.chain[0][y] - outlay
        value, saved = _search_housed(cash, grid, later[y, new], (weight,))
        for i in np.flatnonzero(value > found[0, y, old]):
            found[0, y, old, i], found[1, y, old, i] = value[i], cash[i] - grid[saved[i]]
            found[2, y, old, i] = p.houses[new]
    return found[1:]


def housing(n, power, p=HOUSING):
    grid, cash, answers = spaced(0, p.top, n, power), spaced(0.05, p.top + 4, n, power), []
    worths = np.array([_net_worth(p, grid, house) for house in p.houses])
    bequest = p.bequest * (worths + p.shift) ** (1 - p.gamma) / (1 - p.gamma)
    value = np.broadcast_to(bequest, (len(p.chain[0]), *bequest.shape))
    for t in reversed(range(len(p.earnings))):
        later = np.tensordot(p.beta * p.chain[1], value, 1)
        if t in p.ages:
            answers.append(_housing_policy(p, t, grid, later))
        if t:
            value = _housing_value(p, t, worths, cash, grid, later)
    return np.stack(answers[::-1], axis=1)


_search_borrower = power_of_consumption(1 - BANKRUPTCY.gamma)


@compiled
def _undominated(p, grid, repaid, later):
    """Return the costs and values of bonds, without the loans that raise less than smaller ones."""
    costs, values, first = np.empty(len(grid)), np.empty(len(grid)), len(grid)
    for j in range(len(grid) - 1, -1, -1):
        cost = grid[j] * repaid[j] / (1 + p.r + p.spread) if grid[j] < 0 else grid[j] / (1 + p.r)
        if first == len(grid) or cost < costs[first]:
            first -= 1
            costs[first], values[first] = cost, later[j]
    return costs[first:], values[first:]


@compiled
def _bankruptcy_step(p, t, assets, grid, repaid, later):
    """Return the value and the chance of repaying, before the expense is seen, and the policy."""
    before = np.zeros((2, len(later), len(assets)))
    policy = np.empty((2, len(later), len(p.expenses), len(assets)))
    weight, zero = 1 / (1 - p.gamma), np.searchsorted(grid, 0.0)
    for y in range(len(later)):
        costs, values = _undominated(p, grid, repaid[y], later[y])
        income = p.earnings[t] * p.chain[0][y]
        left = (1 - p.garnished) * income
        filing = weight * left ** (1 - p.gamma) - p.stigma + later[y, zero]
        for e, chance in enumerate(p.chances):
            cash = assets + (income - p.expenses[e])
            repaying, chosen = _search_borrower(cash, costs, values, (weight,))
            for i in range(len(assets)):
                files, gap = filing > repaying[i], abs(filing - repaying[i]) / p.taste_scale
                odds = np.exp(-gap) if gap < 30 else 0.0
                bonus = p.taste_scale * np.log1p(odds) if odds else 0.0
                before[0, y, i] += chance * (max(filing, repaying[i]) + bonus)
                before[1, y, i] += chance * (odds if files else 1.0) / (1 + odds)
                policy[0, y, e, i] = left if files else cash[i] - costs[chosen[i]]
                policy[1, y, e, i] = files
    return before, policy


def bankruptcy(n, power, p=BANKRUPTCY):
    debts = -spaced(0, p.limit, n // 4 + 1, power)[:0:-1]
    grid, answers = np.append(debts, spaced(0, p.top, n - n // 4, power)), []
    before = np.zeros((2, len(p.chain[0]), n))
    for t in reversed(range(len(p.earnings))):
        expected, repaid = p.chain[1] @ before
        later = p.beta * expected
        if t in p.ages:
            answers.append(_bankruptcy_step(p, t, p.wealth, grid, repaid, later)[1])
        if t:
            before = _bankruptcy_step(p, t, grid, grid, repaid, later)[0]
    return np.stack(answers[::-1], axis=1)


def _adjuster_payoff(k, capital):
    i = capital - (1 - INVESTMENT.delta) * k
    price = 1.0 if i > 0 else INVESTMENT.resale
    return -price * i - INVESTMENT.convex / 2 * i * i / k - INVESTMENT.fixed * k


_search_adjuster = searcher(_adjuster_payoff)


@compiled
def _improve(grid, steps, profits, later):
    """Return the value, the reward and tomorrow's node. Waiting moves `steps` nodes down."""
    value, reward = np.empty(later.shape), np.empty(later.shape)
    policy = np.empty(later.shape, np.int64)
    for z in range(len(later)):
        best, policy[z] = _search_adjuster(grid, grid, later[z], ())
        for i in range(len(grid)):
            if i >= steps and later[z, i - steps] >= best[i]:
                best[i], policy[z, i] = later[z, i - steps], i - steps
            value[z, i] = profits[z, i] + best[i]
            reward[z, i] = value[z, i] - later[z, policy[z, i]]
    return value, reward, policy


@compiled
def _follow(value, reward, policy, discounted, howard):
    for _ in range(howard):
        later = discounted @ value
        for z, i in np.ndindex(value.shape):
            value[z, i] = reward[z, i] + later[z, policy[z, i]]


def investment(n, tol, howard, p=INVESTMENT):
    # The grid is geometric, and a year's depreciation is a whole number of its steps.
    years = np.log(p.bottom / p.top) / np.log(1 - p.delta)
    steps = max(round(n / years), 1)
    grid = p.top * (1 - p.delta) ** (np.arange(int(years * steps), -1, -1) / steps)
    profits, discounted = p.level * np.outer(p.chain[0], grid**p.theta), p.beta * p.chain[1]
    value = profits / (1 - p.beta * (1 - p.delta))
    while True:
        improved, reward, policy = _improve(grid, steps, profits, discounted @ value)
        # A change that is the same at every state moves no choice.
        change, value = np.ptp(improved - value), improved
        if change <= tol:
            break
        _follow(value, reward, policy, discounted, howard)
    left, answers = (1 - p.delta) * p.capital, []
    for later in discounted @ value:
        adjusting, chosen = _search_adjuster(p.capital, grid, later, ())
        adjusts = adjusting > interpolate(left, grid, later)
        answers.append([np.where(adjusts, grid[chosen], left), adjusts])
    return np.stack(answers, axis=1)


_search_earner = power_of_consumption(1 - PARTICIPATION.gamma)


@compiled
def _participation_value(p, t, cash, grid, later):
    """Return the value before the offer. One search serves all who leave with equal experience."""
    unearned, value = (1 + p.r) * grid + p.other_income, np.zeros((t + 1, len(grid)))
    same, _ = _search_earner(cash, grid, later[0], (1 / (1 - p.gamma),))
    for x in range(t + 1):
        more, _ = _search_earner(cash, grid, later[x + 1], (1 / (1 - p.gamma),))
        idle = interpolate(unearned, cash, same)
        for k, chance in enumerate(p.chances):
            busy = interpolate(unearned + p.pay[x] * p.offers[k], cash, more)
            for i in range(len(grid)):
                value[x, i] += chance * max(idle[i], busy[i] - p.disutility[t])
        same = more
    return value


@compiled
def _participation_policy(p, t, x, grid, later):
    found, given = np.empty((2, len(p.offers), len(p.wealth))), (1 / (1 - p.gamma),)
    unearned = (1 + p.r) * p.wealth + p.other_income
    idle, saved = _search_earner(unearned, grid, later[x], given)
    for k, offer in enumerate(p.offers):
        cash = unearned + p.pay[x] * offer
        busy, kept = _search_earner(cash, grid, later[x + 1], given)
        for i in range(len(cash)):
            works = busy[i] - p.disutility[t] > idle[i]
            found[0, k, i] = cash[i] - grid[kept[i]] if works else unearned[i] - grid[saved[i]]
            found[1, k, i] = works
    return found


def participation(n, power, p=PARTICIPATION):
    grid, answers = spaced(0, p.top, n, power), []
    most = (1 + p.r) * p.top + p.other_income + p.pay.max() * p.offers.max()
    cash, value = spaced(p.other_income, most, n, power), np.zeros((len(p.pay), n))
    for t in reversed(range(len(p.disutility))):
        later = p.beta * value
        if t in p.ages:
            answers.append(_participation_policy(p, t, t // 2, grid, later))
        if t:
            value = _participation_value(p, t, cash, grid, later)
    return np.stack(answers[::-1], axis=1)
