"""The search along a line, against a trial of every candidate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloc.search.bisection import bisect
from colloc.support.routines import called_back


def routine(function):
    def write(index, inputs, out):
        with np.errstate(all="ignore"):
            out[0] = function(index, *inputs)

    return called_back(write, 2, 1)


@given(st.integers(0, 1000), st.integers(4, 70), st.integers(1, 20), st.sampled_from([1, -1]))
def test_bisection_finds_the_best_candidate_whatever_the_future(seed, n, lines, sign):
    rng = np.random.default_rng(seed)
    cash, index = np.sort(rng.uniform(1, 9, (lines, n))).ravel(), np.arange(lines).repeat(n)
    levels = np.r_[-np.inf, np.sort(sign * rng.uniform(0, 9, n)), np.inf]
    ends = np.sort([np.full(len(cash), sign * 0.5), sign * cash], axis=0)
    utility = lambda line, x, cash: np.log(cash - sign * x + 1e-300)
    future = lambda line, x, _: 0.3 * sign * x + 0.2 * np.sin(7 * x + line)
    varying, shared = routine(utility), routine(future)
    order = np.tile(np.arange(n + 2)[::sign], (lines, 1))
    best, (top, guesses) = np.empty(len(cash), np.int64), np.zeros((2, len(cash)))
    inputs = np.array([cash, cash])
    bisect(varying.handle, shared.handle, index, inputs, ends, levels, order, best, top, guesses)
    trials = levels[:, None].clip(*ends)
    values = utility(index, trials, cash) + future(index, trials, cash)
    assert top == pytest.approx(values[best, np.arange(len(cash))])
    assert top == pytest.approx(values.max(axis=0))
