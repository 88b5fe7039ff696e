"""Simulated panels, against a Numba loop over a table of the policy.

Each side starts from the solution, so the ratio is to the table and the loop together. The loop
interpolates linearly between 1,000 points, or 60 on each of two axes. A gap is the largest
distance from `policy` at 5,000 of the simulated states, over the control's mean size.
"""

import numba
import numpy as np

import colloc as cl
from benchmarks._measure import best_times
from colloc.model.model import described
from colloc.support.runtime import single_threaded

CROWDED = np.linspace(0, 1, 1000) ** 3


@numba.njit(inline="always")
def bracket(grid, x):
    j = min(max(np.searchsorted(grid, x), 1), len(grid) - 1)
    return j, (x - grid[j - 1]) / (grid[j] - grid[j - 1])


@numba.njit
def walk_savers(grid, table, ends, luck):
    a, y = np.zeros(luck.shape), np.zeros(luck.shape, np.int64)
    for t in range(len(luck) - 1):
        for i in range(luck.shape[1]):
            (j, w), now = bracket(grid, a[t, i]), y[t, i]
            a[t + 1, i] = (1 - w) * table[now, j - 1] + w * table[now, j]
            y[t + 1, i] = np.searchsorted(ends[now, :-1], luck[t, i])
    return a, y


@numba.njit
def walk_lives(grid, tables, returns, pays, pay_ends, luck):
    m, saved = np.ones(luck.shape[1:]), np.empty(luck.shape[1:])
    for t in range(len(m)):
        for i in range(m.shape[1]):
            j, w = bracket(grid, m[t, i])
            saved[t, i] = (1 - w) * tables[t, j - 1] + w * tables[t, j]
            if t + 1 < len(m):
                pay = pays[np.searchsorted(pay_ends[:-1], luck[0, t, i])]
                m[t + 1, i] = returns[int(luck[1, t, i] * len(returns))] * saved[t, i] + pay
    return m, saved


@numba.njit
def walk_buses(chances, ends, luck):
    x, replaced = np.zeros(luck.shape[1:], np.int64), np.zeros(luck.shape[1:], np.bool_)
    for t in range(len(x) - 1):
        for i in range(x.shape[1]):
            replaced[t, i] = luck[0, t, i] < chances[x[t, i]]
            driven = np.searchsorted(ends[:-1], luck[1, t, i])
            x[t + 1, i] = min((0 if replaced[t, i] else x[t, i]) + driven, len(chances) - 1)
    return x, replaced


@numba.njit
def walk_capitals(grids, tables, ends, luck):
    k, z = np.full((2, *luck.shape), grids[0].mean()), np.zeros(luck.shape, np.int64)
    for t in range(len(luck) - 1):
        for i in range(luck.shape[1]):
            (a, u), (b, v) = bracket(grids[0], k[0, t, i]), bracket(grids[1], k[1, t, i])
            for n in range(2):
                own = tables[n, z[t, i]]
                low = (1 - v) * own[a - 1, b - 1] + v * own[a - 1, b]
                k[n, t + 1, i] = (1 - u) * low + u * ((1 - v) * own[a, b - 1] + v * own[a, b])
            z[t + 1, i] = np.searchsorted(ends[z[t, i], :-1], luck[t, i])
    return k, z


def uniforms(*shape):
    return np.random.default_rng(0).random(shape)


def fresh(grid):
    """Return all but the same grid. `policy` remembers its last states, and would be free."""
    return grid + 1e-13 * np.ptp(grid) * np.random.default_rng().random() * (grid < grid.max())


# Each of these tabulates, and returns the walk. That returns a function for the states it has
# visited and the first control there.


def savers(solution):
    basis, income = solution.model.states["a"], solution.model.states["y"]
    grid = fresh(basis.lower + (basis.upper - basis.lower) * CROWDED)
    table = solution.policy("savings", a=grid, y=income.values[:, None])

    def walk(*shape):
        a, y = walk_savers(grid, table, income.matrix.cumsum(axis=1), uniforms(*shape))
        return lambda: ({"a": a[:-1], "y": income.values[y[:-1]]}, a[1:])

    return walk


def lives(solution):
    model, ages = solution.model, np.arange(solution.model.horizon)[:, None]
    grid = fresh(model.params["m_max"] * CROWDED)
    tables = solution.policy("savings", m=grid, t=ages)
    psi, theta = described(model).space.shocks.values()
    returns = (1 + model.params["r"]) / (model.params["growth"] * psi.values)

    def walk(*shape):
        luck = uniforms(2, *shape)
        m, saved = walk_lives(grid, tables, returns, theta.values, theta.probs.cumsum(), luck)
        return lambda: ({"m": m, "t": ages}, saved)

    return walk


def buses(solution):
    ((name, state),), (choice,) = solution.model.states.items(), solution.model.controls
    (driven,) = solution.model.shocks.values()
    chances = solution.probabilities(choice, **{name: state.values})[:, 1].copy()

    def walk(*shape):
        walk_buses(chances, driven.probs.cumsum(), uniforms(2, *shape))

    return walk


def capitals(solution):
    k, h, z = solution.model.states.values()
    grids = np.array([fresh(np.linspace(x.lower, x.upper, 60)) for x in (k, h)])
    at = {"k": grids[0][:, None], "h": grids[1], "z": z.values[:, None, None]}
    tables = np.array([solution.policy(name, **at) for name in solution.model.controls])

    def walk(*shape):
        x, digits = walk_capitals(grids, tables, z.matrix.cumsum(axis=1), uniforms(*shape))
        return lambda: ({"k": x[0, :-1], "h": x[1, :-1], "z": z.values[digits[:-1]]}, x[0, 1:])

    return walk


def gap(solution, states, levels):
    picks = tuple(np.random.default_rng(0).integers(n, size=5000) for n in levels.shape)
    at = {name: np.broadcast_to(x, levels.shape)[picks] for name, x in states.items()}
    true = solution.policy(next(iter(solution.model.controls)), **at)
    return f"{np.abs(levels[picks] - true).max() / np.abs(true).mean():.0e}"


def race(title, solution, tabulate, initial, periods, agents):
    control = next(iter(solution.model.controls))

    def simulate():
        paths = cl.simulate(solution, periods, agents=agents, initial=initial, seed=0)
        return paths, paths[control]

    walk = tabulate(solution)
    ours, table, loop = best_times(
        simulate, lambda: tabulate(solution), lambda: walk(periods, agents), rounds=2
    )
    gaps = ""
    if found := walk(periods, agents):
        paths, levels = simulate()
        gaps = f"{gap(solution, paths.states, levels):>8}{gap(solution, *found()):>12}"
    times = "".join(f"{1e3 * time:>7.0f} ms" for time in (ours, table, loop))
    times += f"{ours / (table + loop):>7.1f}"
    print(f"{title:<20}{f'{periods:,} x {agents:,}':>17}{times}{gaps}", flush=True)


def main():
    gallery = cl.gallery
    print(f"{'periods x agents':>37}    colloc     table      loop  ratio     gap  loop's gap")
    with single_threaded():
        household = cl.solve(gallery.income_fluctuation())
        for shape in (200, 10_000), (5000, 200), (1_000_000, 1):
            race("income fluctuation", household, savers, {"a": 0}, *shape)
        race("life cycle", cl.solve(gallery.buffer_stock(survival=1)), lives, {"m": 1}, 40, 10_000)
        race("bus engines", cl.solve(gallery.bus_engine()), buses, None, 200, 10_000)
        race("two capitals", cl.solve(gallery.two_capitals()), capitals, None, 100, 2000)
