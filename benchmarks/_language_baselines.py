"""What an economist would write by hand in Numba for the models of `language`."""

import numpy as np
from numba import njit


@njit(cache=True, fastmath=True)
def _best_repayment(cash, cost, later, out):
    """Search the nodes by bisection on the states: the best assets rise with today's."""
    pending = [(0, cash.size - 1, 0, cash.size - 1)]
    while pending:
        first, last, low, high = pending.pop()
        i, best, choice = (first + last) // 2, -1e10, low
        for j in range(low, high + 1):
            c = cash[i] - cost[j]
            if c > 0 and later[j] - 1 / c > best:
                best, choice = later[j] - 1 / c, j
        out[i] = best
        if first < i:
            pending.append((first, i - 1, low, choice))
        if i < last:
            pending.append((i + 1, last, choice, high))


@njit(cache=True, fastmath=True)
def _best_of_all(cash, cost, later, out):
    """Try every node at every state."""
    for i in range(cash.size):
        best = -1e10
        for j in range(cash.size):
            best = max(best, later[j] - 1 / max(cash[i] - cost[j], 1e-10))
        out[i] = best


@njit(cache=True)
def sovereign_prices(assets, incomes, matrix, beta, r, theta, scale, tol, monotone):
    """Return bond prices by income and assets, with prices updated before each value step."""
    zero, shape = np.argmin(np.abs(assets)), (incomes.size, assets.size)
    autarky = -1 / np.minimum(incomes, 0.969 * incomes.mean())
    # The value of living in autarky for ever is a better start than zero, and costs nothing.
    default = np.linalg.solve(np.eye(incomes.size) - beta * matrix, autarky)
    value, repays = default.reshape(-1, 1) + np.zeros(shape), np.ones(shape)
    repay = np.empty(assets.size)
    for _ in range(5000):
        prices, later, change = matrix @ repays / (1 + r), beta * (matrix @ value), 0.0
        default = autarky + theta * later[:, zero] + (1 - theta) * beta * (matrix @ default)
        for z in range(incomes.size):
            if monotone:
                _best_repayment(incomes[z] + assets, prices[z] * assets, later[z], repay)
            else:
                _best_of_all(incomes[z] + assets, prices[z] * assets, later[z], repay)
            for i in range(assets.size):
                odds = np.exp(-abs(repay[i] - default[z]) / scale)
                chance = (1 if repay[i] > default[z] else odds) / (1 + odds)
                change = max(change, abs(chance - repays[z, i]))
                value[z, i] = max(repay[i], default[z]) + scale * np.log1p(odds)
                repays[z, i] = chance
        if change < tol:
            return matrix @ repays / (1 + r)
    raise RuntimeError("the grid search did not converge")


@njit(cache=True, fastmath=True)
def career_value(draws, horizon, beta):
    """Return an entrant's expected value in Keane and Wolpin's model, from the reachable states."""
    luck_a, luck_b = np.exp(draws[:, 0]), np.exp(draws[:, 1])
    school_taste, home_taste = draws[:, 2].copy(), draws[:, 3].copy()
    # By years of school beyond ten, by each experience, and by whether school came last.
    later = np.zeros((12, horizon + 1, horizon + 1, 2))
    for t in range(horizon - 1, -1, -1):
        value = np.zeros_like(later)
        for s in range(min(t, 10) + 1):
            for a in range(t - s + 1):
                for b in range(t - s - a + 1):
                    wage_a = np.exp(9.21 + 0.038 * (10 + s) + 0.033 * a - 0.0005 * a * a)
                    own = 0.067 * b - 0.001 * b * b
                    wage_b = np.exp(8.48 + 0.07 * (10 + s) + own + 0.022 * a - 0.0005 * a * a)
                    after_a, after_b = beta * later[s, a + 1, b, 0], beta * later[s, a, b + 1, 0]
                    home = 17750 + beta * later[s, a, b, 0]
                    for enrolled in range(2):
                        if (t > 0 and s == 0) if enrolled else s == t:
                            continue
                        school = beta * later[s + 1, a, b, 1] - 4000 * (1 - enrolled)
                        school, total = school if s < 10 else -1e10, 0.0
                        for k in range(len(draws)):
                            work = max(wage_a * luck_a[k] + after_a, wage_b * luck_b[k] + after_b)
                            total += max(work, max(school + school_taste[k], home + home_taste[k]))
                        value[s, a, b, enrolled] = total / len(draws)
        later = value
    return later[0, 0, 0, 1]
