"""Two threads against one, on large and on small work, and whether the results are the same."""

import os
from unittest import mock

import numpy as np

import colloc as cl
from benchmarks._measure import best_times
from colloc import gallery
from colloc.solution.solution import solved


def compare(what, task, rounds=5):
    def on(threads):
        with mock.patch.dict(os.environ, COLLOC_THREADS=str(threads)):
            return task()

    one, two = best_times(lambda: on(1), lambda: on(2), rounds=rounds)
    same = "the same" if np.array_equal(on(1), on(2)) else "DIFFERENT"
    print(f"  {what}: {one / two:.2f} times as fast ({one:.3g} s on one), {same} results")


def main():
    small = cl.solve(gallery.income_fluctuation())
    stage = solved(cl.solve(gallery.income_fluctuation(n=50_000))).periods[0]

    def max_step():
        with np.errstate(all="ignore"):
            return stage.operator.best(stage.continuation).best

    compare("a max step on 550,000 nodes", max_step)
    compare(
        "200,000 agents for 50 periods", lambda: cl.simulate(small, 50, agents=200_000, seed=0)["a"]
    )
    compare("a solve on 1,100 nodes", lambda: cl.solve(small.model).value.coefficients, rounds=40)
