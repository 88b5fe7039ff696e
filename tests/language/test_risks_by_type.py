"""A chain or a shock that reads a type gives each type the answer of its own model."""

import pickle

import numpy as np
import pytest

import colloc as cl

A, SDS, SHARES = np.array([0.0, 1.0, 6.0]), [0.1, 0.35], np.array([0.3, 0.7])


def income(sd):
    return cl.rouwenhorst(3, rho=0.9 - sd, stationary_sd=sd).map(np.exp)


def windfall(sd):
    return cl.Shock([0.0, 2 * sd], [1 - sd, sd])


def saver(y, luck, types=None, **changes):
    return cl.Model(
        states={"a": cl.Spline(0, 40, 60, power=3), "y": y, **(types or {})},
        controls={"savings": cl.Interval(0, "cash")},
        shocks={"luck": luck},
        definitions={"cash": lambda a, y: 1.02 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", 2),
        transitions={"a": lambda savings, luck: savings + luck},
        discount=0.94,
        params={"high": 0.35, "scale": 1.0},
    ).replace(**changes)


def by_type(**changes):
    types = {"risk": lambda high: cl.Types([0.1, high], SHARES)}
    return saver(
        lambda risk, scale: income(scale * risk), lambda risk: windfall(risk), types, **changes
    )


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("method", [cl.Collocation(), cl.TimeIteration(), cl.EndogenousGrid()])
def test_each_type_has_the_policy_of_its_own_model(horizon, method):
    solution, when = cl.solve(by_type(horizon=horizon), method), {"t": 1} if horizon else {}
    for sd in SDS:
        alone = cl.solve(saver(income(sd), windfall(sd), horizon=horizon), method)
        state = {"a": A, "y": income(sd).values[:, None], **when}
        assert solution.policy("c", risk=sd, **state) == pytest.approx(
            alone.policy("c", **state), rel=2e-3
        )


def test_the_distribution_is_the_mixture_of_the_types_own():
    own = [cl.stationary(cl.solve(saver(income(sd), windfall(sd)))).mean("a") for sd in SDS]
    solution = cl.solve(by_type())
    assert cl.stationary(solution).mean("a") == pytest.approx(SHARES @ own, rel=5e-3)
    assert cl.stationary(solution, initial={"risk": 0.35}).mean("a") == pytest.approx(
        own[1], rel=5e-3
    )


def test_a_simulation_draws_each_types_own_risks():
    paths = cl.simulate(cl.solve(by_type()), 30, agents=4000, initial={"a": 0}, seed=0)
    assert (paths["risk"] == paths["risk"][0]).all()
    assert (paths["risk"][0] == 0.1).mean() == pytest.approx(0.3, abs=0.03)
    for sd in SDS:
        own = paths["risk"] == sd
        assert np.log(paths["y"][own]).std() == pytest.approx(sd, rel=0.03)
        assert paths["luck"][own].mean() == pytest.approx(2 * sd**2, rel=0.05)
    assert paths["a"][1:] == pytest.approx((paths["savings"] + paths["luck"])[:-1])


def healthy(**changes):
    stays = {"school": 0.6, "college": 0.9}
    return cl.Model(
        states={
            "edu": cl.Types(["school", "college"], [0.25, 0.75]),
            "well": lambda edu, t: cl.MarkovChain(
                [0, 1], [[1, 0], [1 - stays[edu] + 0.1 * t, stays[edu] - 0.1 * t]]
            ),
        },
        reward=lambda well: 1.0 * well,
        discount=1.0,
        horizon=3,
        entrants={"well": 1},
    ).replace(**changes)


def test_labelled_types_with_chains_by_age_and_entrants_who_name_the_chain_alone():
    solution = cl.solve(healthy())
    right = np.array([1 + 0.6 + 0.6 * 0.5, 1 + 0.9 + 0.9 * 0.8])
    assert solution.value(edu=["school", "college"], well=1, t=0) == pytest.approx(right)
    assert cl.stationary(solution).mean("well").sum() == pytest.approx(right @ [0.25, 0.75])
    paths = cl.simulate(solution, 3, agents=20_000, seed=1)
    assert (paths["edu"][0] == "school").mean() == pytest.approx(0.25, abs=0.01)
    assert paths["well"].sum(axis=0).mean() == pytest.approx(right @ [0.25, 0.75], rel=0.01)


def test_a_shock_that_is_seen_first_may_differ_by_type():
    model = cl.Model(
        states={
            "p": cl.Types([0.2, 0.7], [0.5, 0.5]),
            "offer": lambda p: cl.Shock([0, 1], [1 - p, p]),
        },
        controls={"take": cl.Choice([0, 1])},
        reward=lambda take, offer: take * (2.0 * offer - 1),
        discount=0.5,
    )
    assert cl.solve(model).value(p=[0.2, 0.7], offer=1) == pytest.approx([1.2, 1.7])


@pytest.mark.parametrize("name", ["high", "scale"])
def test_its_derivatives_agree_with_two_solves(name):
    model, step = by_type(), 1e-4
    slopes = cl.sensitivity(cl.solve(model), name)

    def eaten(change):
        near = model.with_params(**{name: model.params[name] + change})
        risk = near.params["high"]
        y = income(near.params["scale"] * risk).values[0]
        return cl.solve(near, tol=1e-11, check=None).policy("c", a=A[1:], y=y, risk=risk)

    found = slopes.policy("c", name, a=A[1:], y=income(0.35).values[0], risk=0.35)
    assert found == pytest.approx((eaten(step) - eaten(-step)) / (2 * step), rel=1e-4)
    assert slopes.differenced == ()


def test_it_is_saved_and_told_from_another(tmp_path):
    solution, state = cl.solve(by_type()), {"a": A, "y": 1.0, "risk": 0.35}
    cl.save(solution, tmp_path / "s.npz")
    for copy in (cl.load(tmp_path / "s.npz", by_type()), pickle.loads(pickle.dumps(solution))):
        assert copy.policy("c", **state) == pytest.approx(solution.policy("c", **state))
    with pytest.raises(cl.ModelError, match="luck"):
        cl.load(tmp_path / "s.npz", by_type(shocks={"luck": lambda risk: windfall(risk / 2)}))


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (lambda a: income(0.1), "parameters, t and Types"),
        (lambda risk: cl.Discrete([risk, 1.0]), "must return a MarkovChain"),
        (
            lambda risk: cl.rouwenhorst(3 if risk < 0.2 else 5, rho=0.5, stationary_sd=risk),
            "as many values",
        ),
    ],
)
def test_what_cannot_differ_by_type_is_refused(y, words):
    with pytest.raises(cl.ModelError, match=words):
        saver(y, windfall(0.1), {"risk": cl.Types(SDS, SHARES)})
