"""colloc's tasks on economies. For Krusell and Smith the steady state is found beforehand."""

import numpy as np

import colloc as cl

DATES = np.arange(300)


def calibrated(n, accuracy):
    return cl.equilibrium(
        cl.gallery.krusell_smith(n=n),
        unknowns={"K": 22 / 7, "beta": (0.98, 0.983)},
        accuracy=accuracy,
    )


def jacobians(n, accuracy):
    solution = calibrated(n, accuracy).solution

    def work():
        found = cl.jacobians(solution, ["r", "w"], ["savings", "c"], len(DATES))
        return np.array([found[y, x][::3, ::3] for y in ("savings", "c") for x in "rw"])

    return work


def transition(n, accuracy, tol):
    steady = calibrated(n, accuracy)

    def work():
        path = cl.transition(steady, {"Z": steady["Z"] * (1 + 0.01 * 0.8**DATES)}, tol=tol)
        return np.array([path[name] - steady[name] for name in "KCr"])

    return work


def hank(n, accuracy, root_tol):
    economy = cl.gallery.one_asset_hank(beta=0.986, disutility=0.8, n=n)
    known, free = {"Y": 1, "pi": 0, "w": 1 / 1.2}, {"beta": (0.97, 0.99), "disutility": (0.5, 1)}
    steady = cl.equilibrium(economy, unknowns=known | free, accuracy=accuracy, tol=root_tol)
    shocks = {"r_star": 0.005 - 0.0025 * 0.61**DATES}, {"Z": 1 + 0.01 * 0.8**DATES}
    paths = [cl.transition(steady, shock, linear=True) for shock in shocks]
    pairs = zip(paths, [("Y", "pi", "r", "w"), ("Y", "pi")], strict=True)
    return np.array([path[name] - steady[name] for path, names in pairs for name in names])
