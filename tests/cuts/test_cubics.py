"""The local cubics that a longer chain's tables hold."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

from colloc.basis.hermite import LocalAxis, LocalCubics, Spacing, fit_lines

NODES = np.linspace(0, 1, 12) ** 2


def fitted(axes, values, slopes):
    table, last = np.empty((1, 2 * len(values))), axes[-1]
    fit_lines(last.spacing.nodes, np.array([values, slopes]), last.upper - last.lower, table)
    return lambda *points: LocalCubics(axes).on_grid(table, points)[:, 0]


def test_values_and_slopes_give_scipys_hermite_spline():
    axis = LocalAxis(Spacing(NODES), 1.0, 4.0)
    x, points = axis.stretched(NODES), np.linspace(1, 4, 200)
    right = CubicHermiteSpline(x, np.log(x), 1 / x)(points)
    assert fitted([axis], np.log(x), 1 / x)(points) == pytest.approx(right, abs=1e-13)


def test_a_product_of_cubics_is_exact():
    axes = [LocalAxis(Spacing(NODES), -1.0, 2.0), LocalAxis(Spacing(NODES), 1.0, 3.0)]
    x, y = LocalCubics(axes).coordinates
    table = fitted(axes, (x**3 - x + 2) * y**3, (x**3 - x + 2) * 3 * y**2)
    x, y = np.random.default_rng(0).uniform([-1, 1], [2, 3], (100, 2)).T
    assert table(x, y) == pytest.approx((x**3 - x + 2) * y**3, rel=1e-10)


@given(st.integers(0, 1000))
def test_rising_values_give_a_rising_table_whatever_their_slopes(seed):
    rng = np.random.default_rng(seed)
    values, slopes = rng.exponential(size=12).cumsum() ** 3, rng.normal(0, 1e4, 12)
    slopes[rng.integers(12)] = np.inf
    table = fitted([LocalAxis(Spacing(NODES), 0.0, 1.0)], values, slopes)
    assert np.diff(table(np.linspace(0, 1, 2000))).min() >= -1e-10


@given(st.integers(0, 1000), st.integers(1, 3))
def test_a_table_is_read_alike_with_all_derivatives_and_with_none(seed, d):
    rng = np.random.default_rng(seed)
    basis = LocalCubics([LocalAxis(Spacing(NODES), -1.0, 2.0 + k) for k in range(d)])
    routine = basis.evaluator(rng.normal(size=(2, 2 * 12**d)))
    # On nodes, between them and beyond the ends, and often where the last point was.
    places = [rng.choice([*NODES[::4], 1, *rng.uniform(-0.2, 1.2, 4)], 300) for _ in range(d)]
    inputs = [axis.stretched(own) for axis, own in zip(basis.axes, places, strict=True)]
    inputs = np.array([*inputs, rng.integers(2, size=300)])
    general = routine.owners[1](np.zeros(300, np.int64), inputs)
    assert routine.values(inputs) == pytest.approx(general[0], rel=1e-9, abs=1e-9)
    assert routine(np.zeros(300, np.int64), inputs) == pytest.approx(general, rel=1e-9, abs=1e-9)


@given(st.integers(0, 1000))
def test_the_fit_does_not_jump_where_values_cease_to_rise(seed):
    rng, axes = np.random.default_rng(seed), [LocalAxis(Spacing(NODES), 0.0, 1.0)]
    steps, slopes, points = rng.exponential(size=12), rng.normal(0, 50, 12), np.linspace(0, 1, 99)
    level = np.arange(12) == rng.integers(1, 12)
    rising, not_quite = (np.where(level, x, steps).cumsum() for x in (1e-9, -1e-9))
    right = fitted(axes, rising, slopes)(points)
    assert fitted(axes, not_quite, slopes)(points) == pytest.approx(right, abs=1e-6)
