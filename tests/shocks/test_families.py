"""Rules for other distributions, against SciPy's moments and closed forms."""

import numpy as np
import pytest
from scipy import stats

import colloc as cl

RULES = {
    "uniform": (lambda n: cl.uniform(n, lower=1, upper=4), stats.uniform(1, 3)),
    "beta": (lambda n: cl.beta(n, a=2, b=5), stats.beta(2, 5)),
    "u-shaped": (lambda n: cl.beta(n, a=0.5, b=0.7, lower=1, upper=3), stats.beta(0.5, 0.7, 1, 2)),
    "gamma": (lambda n: cl.gamma(n, shape=2.5, scale=0.4), stats.gamma(2.5, scale=0.4)),
    "narrow": (lambda n: cl.gamma(n, shape=25, scale=0.04), stats.gamma(25, scale=0.04)),
}


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("name", RULES)
def test_a_gaussian_rule_has_exact_moments_below_twice_its_size(name, n):
    make, exact = RULES[name]
    shock = make(n)
    assert len(shock.values) == n
    for k in range(2 * n):
        assert shock.probs @ shock.values**k == pytest.approx(exact.moment(k), rel=1e-7)


SHAPES = [0.05, 0.5, 1, 5, 20, 50, 400, 5000]


@pytest.mark.parametrize("n", [1, 3, 10, 40])
@pytest.mark.parametrize("a", SHAPES)
def test_skewed_and_narrow_rules_have_their_closed_form_moments(n, a):
    k = np.arange(min(2 * n - 1, 12), dtype=float)
    moments = lambda shock: shock.probs @ shock.values[:, None] ** (k + 1)
    assert moments(cl.gamma(n, shape=a)) == pytest.approx(np.cumprod(a + k), rel=1e-9)
    for b in SHAPES:
        exact = np.cumprod((a + k) / (a + b + k))
        assert moments(cl.beta(n, a=a, b=b)) == pytest.approx(exact, rel=1e-8, abs=0)


def test_equiprobable_asks_for_most_quantiles_at_once():
    normal, calls = stats.norm(), []
    normal.ppf = lambda q: calls.append(q) or stats.norm.ppf(q)
    values = cl.equiprobable(200, normal).values
    edges = stats.norm.ppf(np.arange(201) / 200)
    assert values == pytest.approx(-200 * np.diff(stats.norm.pdf(edges)), rel=1e-9)
    assert len(calls) < 500  # Those are for the bin that reaches to infinity.


def test_equiprobable_points_are_the_closed_form_means_of_lognormal_bins():
    shock = cl.equiprobable(7, stats.lognorm(0.5, scale=np.exp(-0.125)))
    edges = stats.norm.ppf(np.arange(8) / 7)
    assert shock.values == pytest.approx(7 * np.diff(stats.norm.cdf(edges - 0.5)), rel=1e-9)
    assert shock.probs == pytest.approx([1 / 7] * 7)


def test_equiprobable_points_take_in_a_heavy_tail():
    beyond = (1 - np.arange(5) / 4) ** (1 - 1 / 1.1) * 11
    assert cl.equiprobable(4, stats.pareto(1.1)).values == pytest.approx(-4 * np.diff(beyond))


@pytest.mark.parametrize(("n", "lost"), [(1, 1), (2, 1 - 2 / np.pi), (7, 0.066), (21, 0.016)])
def test_equiprobable_points_lose_the_stated_share_of_a_normal_variance(n, lost):
    assert 1 - cl.equiprobable(n, stats.norm()).values.var() == pytest.approx(lost, abs=5e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cl.uniform(0), "n must be a whole number of at least 1"),
        (lambda: cl.uniform(3, lower=2, upper=1), "lower=2 lies above upper=1. Swap"),
        (lambda: cl.beta(3, a=0, b=1), "a must be positive"),
        (lambda: cl.beta(3, a=5, b=1e-20), r"beta\(3, a=5, b=1e-20\) cannot be .*equiprobable"),
        (lambda: cl.gamma(3, shape=1e300), "cannot be found.*equiprobable"),
        (lambda: cl.gamma(3, shape=1, scale=-1), "scale must be positive"),
        (lambda: cl.gamma(3, shape="k"), "wrap this in a function"),
        (lambda: cl.equiprobable(3, stats.norm), "called with its parameters"),
        (lambda: cl.equiprobable(3, stats.poisson(2)), "For a discrete one"),
        (lambda: cl.equiprobable(3, stats.cauchy()), "one finite mean"),
        (lambda: cl.equiprobable(3, stats.norm([0, 1])), "one number for each"),
    ],
)
def test_a_mistake_in_a_distribution_is_named(make, message):
    with pytest.raises(cl.ModelError, match=message):
        make()
