"""Druedahl's (2021) nested endogenous grid method, for durables with a cost of adjusting.

Keepers have tables on permanent income, the stock and cash (p, n, m), and adjusters on permanent
income and cash after selling (p, x). The tables hold -1/v and 1/u_c, which are nearly linear.
"""

import numba
import numpy as np

BETA, INTEREST, RESALE, SURVIVING, PERIODS = 0.965, 1.03, 0.9, 0.85, 5
ALPHA, FREE_STOCK = 0.9, 0.01

compiled = numba.njit(error_model="numpy", fastmath=True)
inlined = numba.njit(error_model="numpy", fastmath=True, inline="always")


def durables(p, n, m, **sizes):
    """Return the value, consumption and whether to adjust, in the first period."""
    return _read(p, n, m, *solve(**sizes))


def table_means(**sizes):
    """Return the means of -1/v over the keepers' and the adjusters' tables in the first period."""
    _, keep, adjust = solve(**sizes)
    return keep[0].mean(), adjust[0].mean()


def solve(scale, income_scale=1, stock_scale=1):
    """Return the grids, and the first period's -1/v, 1/u_c and c of keepers and of adjusters."""
    p = _grid(1e-4, 3, round(50 * scale * income_scale))
    n = _grid(0, 3, round(50 * scale * stock_scale))
    m, x, a = (_grid(0, top, round(100 * scale)) for top in (10, 13, 11))
    z, weights = np.polynomial.hermite_e.hermegauss(5)
    shock, weights = np.exp(0.1 * z - 0.005), weights / weights.sum()
    keep, adjust = np.zeros((3, len(p), len(n), len(m))), np.zeros((3, len(p), len(x)))
    _last_period(n, m, x, keep, adjust)
    for _ in range(PERIODS - 1):
        w, q = _expectations(p, n, m, x, a, shock, weights, keep, adjust)
        _keepers(n, m, a, w, q, keep)
        _adjusters(n, m, x, keep, adjust)
    return (p, n, m, x), keep, adjust


def _grid(bottom, top, size):
    left = np.cumprod(1 - np.arange(size - 1, 0, -1.0) ** -1.1)
    return top - (top - bottom) * np.append(1, left)


@inlined
def _composite(c, d):
    """Return -1/u."""
    return c**ALPHA * (d + FREE_STOCK) ** (1 - ALPHA)


@inlined
def _locate(grid, point):
    i = min(max(np.searchsorted(grid, point) - 1, 0), len(grid) - 2)
    return i, (point - grid[i]) / (grid[i + 1] - grid[i])


@inlined
def _mix(low, high, weight):
    return low + weight * (high - low)


@inlined
def _bilinear(table, i, s, j, t):
    return _mix(
        _mix(table[i, j], table[i, j + 1], t), _mix(table[i + 1, j], table[i + 1, j + 1], t), s
    )


@compiled
def _last_period(n, m, x, keep, adjust):
    for j in range(len(n)):
        for k in range(1, len(m)):
            worth = _composite(m[k], n[j])
            keep[0, :, j, k], keep[1, :, j, k], keep[2, :, j, k] = worth, worth * m[k] / ALPHA, m[k]
    for k in range(1, len(x)):
        d = min(max((1 - ALPHA) * x[k] - ALPHA * FREE_STOCK, 0), n[-1])
        c = x[k] - d
        worth = _composite(c, d)
        adjust[0, :, k], adjust[1, :, k], adjust[2, :, k] = worth, worth * c / ALPHA, c


@compiled
def _expectations(p, n, m, x, a, shock, weights, keep, adjust):
    """Return βE v and βRE u_c, on income, the chosen stock and savings."""
    w, q = np.zeros((len(p), len(n), len(a))), np.zeros((len(p), len(n), len(a)))
    kept, sold = np.empty((2, len(m))), np.empty((2, len(x)))
    for ip in range(len(p)):
        for first in range(len(shock)):
            income = min(max(p[ip] * shock[first], p[0]), p[-1])
            i, s = _locate(p, income)
            for table in range(2):
                sold[table] = _mix(adjust[table, i], adjust[table, i + 1], s)
            for id_ in range(len(n)):
                stock = SURVIVING * n[id_]
                j, t = _locate(n, stock)
                for table in range(2):
                    for k in range(len(m)):
                        low = _mix(keep[table, i, j, k], keep[table, i, j + 1, k], t)
                        high = _mix(keep[table, i + 1, j, k], keep[table, i + 1, j + 1, k], t)
                        kept[table, k] = _mix(low, high, s)
                for second in range(len(shock)):
                    weight, km, kx = BETA * weights[first] * weights[second], 0, 0
                    for ia in range(len(a)):
                        cash = INTEREST * a[ia] + income * shock[second]
                        wealth = cash + RESALE * stock
                        while km < len(m) - 2 and m[km + 1] < cash:
                            km += 1
                        while kx < len(x) - 2 and x[kx + 1] < wealth:
                            kx += 1
                        sm = (cash - m[km]) / (m[km + 1] - m[km])
                        sx = (wealth - x[kx]) / (x[kx + 1] - x[kx])
                        keeping = _mix(kept[0, km], kept[0, km + 1], sm)
                        adjusting = _mix(sold[0, kx], sold[0, kx + 1], sx)
                        if keeping > adjusting:
                            worth, inverse = keeping, _mix(kept[1, km], kept[1, km + 1], sm)
                        else:
                            worth, inverse = adjusting, _mix(sold[1, kx], sold[1, kx + 1], sx)
                        w[ip, id_, ia] -= weight / worth
                        q[ip, id_, ia] += weight * INTEREST / inverse
    return w, q


@compiled
def _keepers(n, m, a, w, q, keep):
    """Invert the Euler equation at each level of savings, and take the upper envelope."""
    for i in range(len(w)):
        for j in range(len(n)):
            stock = (n[j] + FREE_STOCK) ** (1 - ALPHA)
            c = (q[i, j] * stock / ALPHA) ** (-1 / (1 + ALPHA))
            cash, future = a + c, -1 / w[i, j]
            worth, inverse, chosen = keep[0, i, j], keep[1, i, j], keep[2, i, j]
            worth[:], k = 0, 1
            while k < len(m) and m[k] <= cash[0]:
                composite = m[k] ** ALPHA * stock
                worth[k] = 1 / (1 / composite - w[i, j, 0])
                inverse[k], chosen[k] = composite * m[k] / ALPHA, m[k]
                k += 1
            for ia in range(len(a) - 1):
                if cash[ia] >= cash[ia + 1]:
                    continue
                while k > 1 and m[k - 1] >= cash[ia]:
                    k -= 1
                while k < len(m) and m[k] < cash[ia]:
                    k += 1
                while k < len(m) and (m[k] <= cash[ia + 1] or ia == len(a) - 2):
                    s = (m[k] - cash[ia]) / (cash[ia + 1] - cash[ia])
                    eaten = _mix(c[ia], c[ia + 1], s)
                    composite = eaten**ALPHA * stock
                    candidate = 1 / (1 / composite + 1 / _mix(future[ia], future[ia + 1], s))
                    if candidate > worth[k]:
                        worth[k], inverse[k], chosen[k] = (
                            candidate,
                            composite * eaten / ALPHA,
                            eaten,
                        )
                    k += 1


@inlined
def _after_buying(table, n, m, wealth, d):
    j, s = _locate(n, d)
    k, t = _locate(m, wealth - d)
    return _bilinear(table, j, s, k, t)


@compiled
def _adjusters(n, m, x, keep, adjust):
    """Choose the stock by golden section, as a keeper who has just bought it."""
    golden = (np.sqrt(5) - 1) / 2
    for i in range(keep.shape[1]):
        worth = keep[0, i]
        for k in range(1, len(x)):
            low, high = 0.0, min(x[k], n[-1])
            left, right = high - golden * high, golden * high
            at_left = _after_buying(worth, n, m, x[k], left)
            at_right = _after_buying(worth, n, m, x[k], right)
            while high - low > 1e-8:
                if at_left > at_right:
                    high, right, at_right = right, left, at_left
                    left = high - golden * (high - low)
                    at_left = _after_buying(worth, n, m, x[k], left)
                else:
                    low, left, at_left = left, right, at_right
                    right = low + golden * (high - low)
                    at_right = _after_buying(worth, n, m, x[k], right)
            d = (low + high) / 2
            c = _after_buying(keep[2, i], n, m, x[k], d)
            adjust[0, i, k] = _after_buying(worth, n, m, x[k], d)
            adjust[1, i, k], adjust[2, i, k] = _composite(c, d) * c / ALPHA, c


@compiled
def _trilinear(table, i, r, j, s, k, t):
    return _mix(_bilinear(table[i], j, s, k, t), _bilinear(table[i + 1], j, s, k, t), r)


@compiled
def _read(p, n, m, grids, keep, adjust):
    answer = np.empty((3, len(p), len(n), len(m)))
    for ip, jn, km in np.ndindex(answer.shape[1:]):
        (i, r), (j, s) = _locate(grids[0], p[ip]), _locate(grids[1], n[jn])
        (k, t), (kx, u) = _locate(grids[2], m[km]), _locate(grids[3], m[km] + RESALE * n[jn])
        keeping, adjusting = (
            _trilinear(keep[0], i, r, j, s, k, t),
            _bilinear(adjust[0], i, r, kx, u),
        )
        if adjusting > keeping:
            answer[:, ip, jn, km] = -1 / adjusting, _bilinear(adjust[2], i, r, kx, u), 1.0
        else:
            answer[:, ip, jn, km] = -1 / keeping, _trilinear(keep[2], i, r, j, s, k, t), 0.0
    return answer
