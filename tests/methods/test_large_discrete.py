"""Work and memory grow in proportion to the number of discrete states."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import colloc as cl
from colloc.linear.preconditioner import Preconditioner
from colloc.linear.skyline import Skyline
from colloc.solution.solution import solved

LADDERS = {
    "up": lambda steps: lambda rung: np.minimum(rung + 1, steps - 1),
    "down": lambda steps: lambda rung: np.maximum(rung - 1, 0),
    "with falls": lambda steps: lambda rung, kept: kept * np.minimum(rung + 1, steps - 1),
}


def climber(steps, ladder):
    return cl.Model(
        states={
            "a": cl.Spline(0, 40, 30, power=3),
            "y": cl.MarkovChain([0.7, 1.3], [[0.9, 0.1], [0.1, 0.9]]),
            "rung": cl.Discrete(range(steps)),
        },
        controls={"savings": cl.Interval(0, "cash")},
        shocks={"kept": cl.Shock([0, 1], [0.03, 0.97])} if ladder == "with falls" else {},
        definitions={"cash": lambda a, y, rung: 1.01 * a + y * (1 + rung / steps)},
        reward=cl.CRRA(lambda cash, savings: cash - savings, 2),
        transitions={"a": "savings", "rung": LADDERS[ladder](steps)},
        discount=0.96,
    )


def calls(monkeypatch, owner, name):
    """Return the list to which each call of a method adds its object."""
    seen, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda own, *args: seen.append(own) or method(own, *args))
    return seen


@pytest.mark.parametrize("ladder", LADDERS)
def test_a_long_ladder_takes_few_iterations_to_the_step_that_scipy_finds(ladder, monkeypatch):
    jacobian = solved(cl.solve(climber(300, ladder), check=None)).final_step().jacobian
    rhs = np.random.default_rng(0).random(jacobian.outer.shape)
    iterations = calls(monkeypatch, Preconditioner, "__call__")
    step = jacobian.solve(rhs)
    assert 0 < len(iterations) < 60
    assert step.ravel() == pytest.approx(spsolve(jacobian.to_sparse(), rhs.ravel()), rel=1e-6)


def test_no_factorisation_of_a_middling_ladder_outweighs_the_iterations(monkeypatch):
    bands = calls(monkeypatch, Skyline, "factor")
    cl.solve(climber(70, "up"), check=None)
    assert max((band.work for band in bands), default=0) < 1e4 * 30 * 2 * 70


def test_ten_times_the_ladder_takes_at_most_fifteen_times_the_memory():
    def peak(steps):
        tracemalloc.start()
        cl.solve(climber(steps, "up"))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    cl.solve(climber(70, "up"))  # Whatever is loaded once.
    assert peak(70) < 15 * peak(7)
