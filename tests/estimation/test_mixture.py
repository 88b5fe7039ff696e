"""Weights, clusters and unobserved types, against repeated rows and sums written out by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import colloc as cl

MODEL = cl.Model(
    states={
        "wear": cl.Discrete(range(4)),
        "cost": lambda low, high, share: cl.Types([low, high], [share, 1 - share]),
    },
    controls={"mend": cl.Choice([0, 1], taste_scale=1.0)},
    shocks={"knock": cl.Shock([0, 1], lambda p: [1 - p, p])},
    reward=lambda wear, mend, cost: np.where(mend, -cost, -0.5 * wear),
    transitions={"wear": lambda wear, mend, knock: np.minimum((1 - mend) * wear + knock, 3)},
    discount=0.8,
    params={"low": 1.0, "high": 4.0, "share": 0.3, "p": 0.6},
)
FREE, HIDDEN = ["low", "high", "share"], {"panel": "agent", "unobserved": "cost"}


@pytest.fixture(scope="module")
def data():
    frame = cl.simulate(cl.solve(MODEL), 20, agents=150, seed=0).to_frame().reset_index()
    return frame.sample(frac=0.9, random_state=0)  # An unbalanced panel, in no order.


def log_chances(cost):
    """Return the log probability of each choice at each wear, by value iteration."""
    moves, value = 0.4 * np.eye(4) + 0.6 * np.eye(4)[[1, 2, 3, 3]], np.zeros(4)
    for _ in range(160):
        worths = np.array(
            [0.8 * moves @ value - 0.5 * np.arange(4), [0.8 * moves[0] @ value - cost] * 4]
        )
        value = np.logaddexp(*worths)
    return worths - value


def by_hand(data, low, high, share):
    each = [np.bincount(data.agent, log_chances(c)[data.mend, data.wear]) for c in (low, high)]
    return np.log(share * np.exp(each[0]) + (1 - share) * np.exp(each[1]))


def slopes(function, x, step=1e-5):
    return np.array(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    ).T


def test_a_mixture_has_the_contributions_and_scores_of_the_sum_over_types(data):
    f, x = cl.Likelihood(MODEL, data.drop(columns="cost"), FREE, **HIDDEN), np.array([0.5, 3, 0.45])
    assert f.contributions(x) == pytest.approx(by_hand(data, *x))
    assert f.scores(x) == pytest.approx(slopes(lambda x: by_hand(data, *x), x), abs=1e-6)
    assert pickle.loads(pickle.dumps(f))(x) == pytest.approx(-by_hand(data, *x).sum())


def test_a_weighted_and_clustered_mixture_has_the_sandwich_written_out(data):
    weights, towns = 1000 * (1 + np.arange(150) % 3), np.arange(150) // 5
    data = data.assign(w=weights[data.agent], town=[f"town {k}" for k in towns[data.agent]])
    f = cl.Likelihood(MODEL, data, FREE, weights="w", cluster="town", **HIDDEN)
    fit = cl.estimate(f, start=[0.5, 3, 0.5], bounds={"share": (0.01, 0.99)})
    loss = lambda x: -weights @ by_hand(data, *x)
    x = minimize(lambda x: loss(x) / 1e3, f.start, bounds=[(0, 2), (2, 6), (0.1, 0.9)], tol=1e-12).x
    assert [*fit.params.values()] == pytest.approx(x, rel=1e-4)
    sums = pd.DataFrame(slopes(lambda x: weights * by_hand(data, *x), x)).groupby(towns).sum()
    bread = np.linalg.inv(slopes(lambda x: slopes(loss, x, 1e-3), x, 1e-3))
    assert fit.covariance == pytest.approx(bread @ np.cov(sums.T) @ bread * 30, rel=2e-3)
    assert fit.converged


def test_entrants_set_the_shares_of_the_types(data):
    model = MODEL.replace(entrants={"cost": lambda low, high: cl.Shock([high, low], [0.2, 0.8])})
    f = cl.Likelihood(model, data, ["low"], **HIDDEN)
    assert f.contributions([1]) == pytest.approx(by_hand(data, 1, 4, 0.8))


def test_a_choice_that_one_type_cannot_make_reveals_the_other():
    reward = lambda mend, cost: np.where(mend, np.where(cost > 2, -np.inf, -cost), 0.0)
    rows = {"wear": [0, 0, 0], "mend": [1, 0, 0], "agent": ["a", "a", "b"]}
    f = cl.Likelihood(MODEL.replace(reward=reward), rows, ["low", "share"], **HIDDEN)

    def logs(x):
        p = 1 / (1 + np.exp(x[0]))
        return np.log([x[1] * p * (1 - p), x[1] * (1 - p) + 1 - x[1]])

    assert f.contributions(f.start) == pytest.approx(logs(f.start))
    assert f.scores(f.start) == pytest.approx(slopes(logs, f.start), abs=1e-7)
    with pytest.raises(cl.ModelError, match="row 0 .* infeasible"):
        f.contributions([3, 0.3])


def test_an_entrant_is_another_individual():
    model = MODEL.replace(survival=0.7)
    paths = cl.simulate(cl.solve(model), 10, agents=5, seed=0)
    f = cl.Likelihood(model, paths, FREE, **HIDDEN)
    assert len(f.contributions(f.start)) == (paths.ages == 0).sum() > 5


@pytest.mark.parametrize("errors", ["outer", "hessian"])
def test_counts_stand_for_repeated_rows(data, errors):
    counts = data.groupby(["wear", "mend", "cost"]).size().rename("n").reset_index()
    fit = cl.estimate(cl.Likelihood(MODEL, counts, ["low"], weights="n"), errors=errors)
    full = cl.estimate(cl.Likelihood(MODEL, data, ["low"]), errors=errors)
    assert (fit.value, fit.params["low"]) == pytest.approx(
        (full.value, full.params["low"]), rel=1e-5
    )
    assert fit.covariance == pytest.approx(full.covariance, rel=1e-4)


@pytest.mark.parametrize("size", [1e-7, 1e5])
def test_the_scale_of_sampling_weights_does_not_matter(data, size):
    fit = cl.estimate(cl.Likelihood(MODEL, data, ["low"], weights=np.full(len(data), size)))
    plain = cl.estimate(cl.Likelihood(MODEL, data, ["low"]), errors="sandwich")
    assert fit.interval("low") == pytest.approx(plain.interval("low"), rel=1e-4)


def test_copies_of_a_row_in_its_own_cluster_add_no_precision(data):
    copies = pd.concat([data] * 3)
    fit = cl.estimate(cl.Likelihood(MODEL, copies, ["low"], cluster=copies.index))
    plain = cl.estimate(cl.Likelihood(MODEL, data, ["low"]), errors="sandwich")
    assert fit.covariance == pytest.approx(plain.covariance * len(data) / (len(data) - 1), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unobserved": "cost"}, "needs `panel`"),
        ({"unobserved": "wear", "panel": "agent"}, "not one of the model's Types"),
        ({"panel": "agnet"}, "Did you mean 'agent'"),
        ({"panel": "agent", "weights": "t"}, "'t' has .* row .* same 'agent'"),
        ({"panel": "agent", "cluster": "t"}, "'t' has .* row .* same 'agent'"),
        ({"weights": -np.ones(2700)}, "row 0.*negative"),
        ({"weights": np.zeros(2700)}, "zero in every row"),
        ({"weights": [1, 2]}, "'weights' has 2 rows"),
        ({"cluster": np.ones(2700)}, "one cluster"),
    ],
)
def test_a_faulty_design_is_explained(data, options, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.Likelihood(MODEL, data, FREE, **options)


def test_too_few_clusters_are_reported(data):
    f = cl.Likelihood(MODEL, data, ["low", "high"], cluster=data.agent % 2)
    with pytest.warns(cl.CollocWarning, match="2 clusters are too few"):
        cl.estimate(f)


def test_a_type_that_shows_in_what_the_likelihood_leaves_out_is_reported(data):
    knock = cl.Shock([0, 1], lambda cost: [1 - cost / 5, cost / 5])
    model = MODEL.replace(shocks={"knock": knock})
    with pytest.warns(cl.CollocWarning, match="transition of 'wear' depends on the unobserved"):
        cl.Likelihood(model, data, FREE, **HIDDEN)
    cl.Likelihood(model, data, FREE, shocks=["knock"], **HIDDEN)
