"""colloc's own LU and GMRES against SciPy's, on Newton matrices of solved models.

Each side starts from the same parts, and assembles what it needs. SciPy's LU gets the better of
two orderings. Its GMRES gets colloc's products and preconditioner, so only the iteration differs.
"""

import numpy as np
from scipy.sparse import linalg

import colloc as cl
from benchmarks._measure import best_times
from colloc import gallery
from colloc.linear.jacobian import multilinear
from colloc.linear.krylov import gmres
from colloc.linear.preconditioner import Preconditioner
from colloc.linear.rows import Rows
from colloc.linear.skyline import Skyline
from colloc.solution.solution import solved

TOL = 1e-8


def direct(jacobian, rhs):
    def ours():
        phi = Rows.even(*jacobian.basis.node_rows)
        band = Skyline(phi, jacobian.outer, jacobian.transition, jacobian.b)
        band.factor()
        return band.solve(rhs).ravel()

    def superlu(order):
        return lambda: linalg.splu(jacobian.to_sparse().tocsc(), order).solve(rhs.ravel())

    return ours, superlu("NATURAL"), superlu("COLAMD")


def iterative(jacobian, rhs):
    basis, grid = jacobian.basis, multilinear(jacobian.basis)
    b = jacobian.moves.rows(grid, rhs.shape[1])
    sweeps = Preconditioner(grid, jacobian.outer, jacobian.transition, b)
    apply = lambda y: y - jacobian.carry(basis.fit(y))
    both = lambda y: apply(sweeps(y.reshape(rhs.shape))).ravel()

    def theirs():
        operator = linalg.LinearOperator((rhs.size, rhs.size), both, dtype=float)
        y, _ = linalg.gmres(operator, rhs.ravel(), rtol=TOL, restart=100)
        return sweeps(y.reshape(rhs.shape)).ravel()

    return lambda: gmres(apply, sweeps, rhs, TOL).ravel(), theirs


def race(label, model, sides):
    jacobian = solved(cl.solve(model)).final_step().jacobian
    tasks = sides(jacobian, np.random.default_rng(0).random(jacobian.outer.shape))
    first, *others = (task() for task in tasks)
    if not all(np.abs(other - first).max() < 1e-4 * np.abs(first).max() for other in others):
        raise RuntimeError(f"the answers differ for {label}, so the times cannot be compared")
    ours, *theirs = best_times(*tasks, rounds=9)
    print(f"  {label}: {1e3 * ours:.2f} ms, {min(theirs) / ours:.1f} times as fast as SciPy")


def main():
    for n in (60, 200):
        race(f"LU, {n} x 11 nodes", gallery.income_fluctuation(n=n), direct)
    for n in (200, 2000):
        race(f"GMRES, {n} x 11 nodes", gallery.income_fluctuation(n=n), iterative)
    race("GMRES, 20 x 20 x 5 nodes", gallery.two_capitals(n=20), iterative)
