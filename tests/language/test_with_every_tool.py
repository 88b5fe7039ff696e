"""Each thing that a model can say goes through every tool that follows a solve."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import colloc as cl

CHAIN = cl.MarkovChain([0.7, 1.3], [[0.8, 0.2], [0.2, 0.8]])
DRAWS = cl.Shock([0.7, 1.0, 1.3], [0.25, 0.5, 0.25])
BASIS = cl.Spline(0, 12, 30, power=2)
PAIRS = np.array([[0.7, 1.0], [1.3, 0.9], [1.3, 1.1]])


def worker(states=None, **changes):
    """A saver who also chooses whether to work, so that there is a likelihood."""
    declared = {
        "states": {"a": BASIS} | (states or {"y": CHAIN}),
        "controls": {"work": cl.Choice([0, 1], taste_scale=0.5), "savings": cl.Interval(0, "cash")},
        "definitions": {
            "cash": lambda a, y, work: a + 0.6 + 0.5 * y * work,
            "c": lambda cash, savings: cash - savings,
        },
        "reward": lambda c, work, effort: np.log(c) - effort * work,
        "transitions": {"a": "savings"},
        "discount": 0.9,
        "params": {"effort": 0.4},
    }
    return cl.Model(**declared | changes)


MODELS = {
    "seen shock": worker({"y": DRAWS}),
    "seen shock by age": worker({"y": lambda t: cl.lognormal(2 + t, sd_log=0.2)}, horizon=3),
    "types": worker({"y": cl.Types([0.7, 1.3], [0.4, 0.6])}),
    "joint chain": worker(
        {("y", "z"): cl.MarkovChain(PAIRS, np.full((3, 3), 1 / 3))}, discount=lambda z: 0.8 * z
    ),
    "joint shock": worker(
        shocks={("gift", "R"): cl.Shock(PAIRS, DRAWS.probs)},
        transitions={"a": lambda savings, gift, R: 0.9 * savings * R + 0.2 * gift},
    ),
    "by age": worker(
        {
            "a": lambda t: cl.Spline(0, 9 + t, 30, power=2),
            "y": lambda t: CHAIN.map(lambda y: y + 0.1 * t),
        },
        horizon=3,
    ),
    "random discount": worker(
        shocks={"g": DRAWS}, discount=lambda g, next_y: 0.8 * g * next_y**0.1
    ),
    "constraint": worker(constraints={"least": lambda c, savings: savings - 0.2 * c**2}),
    "survival": worker(
        survival=lambda work: 0.9 + 0.05 * work, entrants={"a": cl.Shock([0, 2], [0.5, 0.5])}
    ),
    "reachable": worker(
        {"y": CHAIN, "x": cl.Discrete(range(3))},
        transitions={"a": "savings", "x": lambda x, work: x + work},
        reward=lambda c, work, effort, x: np.log(c) - effort * work / (1 + x),
        horizon=3,
        survival=0.9,
        entrants={"a": 1.0},
    ),
    "expectation": worker(
        expectations={"busy": "work"},
        reward=lambda c, work, effort, busy: np.log(c) - effort * work - 0.1 * busy,
    ),
    "expectation by age": worker(
        expectations={"busy": "work"},
        reward=lambda c, work, effort, busy: np.log(c) - effort * work - 0.1 * busy,
        horizon=3,
    ),
}


@functools.cache
def solved(name):
    return cl.solve(MODELS[name])


@pytest.fixture(params=MODELS, scope="module")
def case(request):
    solution = solved(request.param)
    paths = cl.simulate(solution, 3, agents=40, seed=0)
    states = {
        n: np.broadcast_to(x, paths.alive.shape)[paths.alive] for n, x in paths.states.items()
    }
    return solution, paths, states


def test_a_panel_follows_the_policy(case):
    solution, paths, states = case
    c = solution.policy("c", work=paths["work"][paths.alive], **states)
    assert c == pytest.approx(paths["c"][paths.alive], rel=1e-6)


def test_a_file_and_a_pickle_give_the_same_answers_and_refuse_a_plainer_model(case, tmp_path):
    solution, paths, states = case
    cl.save(solution, tmp_path / "s.npz")
    for other in (
        cl.load(tmp_path / "s.npz", solution.model),
        pickle.loads(pickle.dumps(solution)),
    ):
        assert np.array_equal(other.policy("c", **states), solution.policy("c", **states))
        assert np.array_equal(other.value(**states), solution.value(**states))
    assert pickle.loads(pickle.dumps(paths)).to_frame().equals(paths.to_frame())
    with pytest.raises(cl.ModelError, match="another model"):
        cl.load(tmp_path / "s.npz", worker(horizon=solution.model.horizon))


def test_derivatives_are_those_of_solving_again(case):
    solution, paths, states = case
    model = solution.model
    above, below = (
        cl.solve(model.with_params(effort=0.4 + step), initial=solution) for step in (1e-3, -1e-3)
    )
    slope = lambda f: (f(above) - f(below)) / 2e-3
    slopes = cl.sensitivity(solution, "effort", n=200)
    assert slopes.value("effort", **states) == pytest.approx(
        slope(lambda s: s.value(**states)), rel=1e-3
    )
    mean = slope(lambda s: cl.stationary(s, n=200).mean("work"))
    assert slopes.mean("work", "effort") == pytest.approx(mean, rel=2e-3)
    moments = cl.Moments(model, lambda d: np.mean(d.mean("work")), [0.5], ["effort"], n=200)
    assert moments.jacobian(moments.start)[0, 0] == pytest.approx(np.mean(mean), rel=2e-3)
    f = cl.Likelihood(model, paths, ["effort"])
    assert f.gradient(f.start)[0] == pytest.approx(
        (f([0.401]) - f([0.399])) / 2e-3, rel=2e-3, abs=1e-3
    )


def test_the_diagnosis_passes_and_refining_reaches_its_accuracy(case):
    report = cl.diagnose(case[0])
    assert report.ok, report
    assert cl.refine(case[0].model, accuracy=1e-3).accuracy < 1e-3


def test_each_result_can_be_drawn(case):
    solution, paths, _ = case
    for result in (solution, paths, cl.stationary(solution, n=100)):
        figure = cl.plot(result, "c")
        assert figure.axes[0].has_data()
        plt.close(figure)


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"joint shock", "by age"}))
def test_grid_search_comes_near_wherever_it_can_land_on_nodes(name):
    solution = solved(name)
    states = {n: x[0] for n, x in cl.simulate(solution, 1, agents=5, seed=0).states.items()}
    on_nodes = cl.solve(MODELS[name], cl.GridSearch(howard=20))
    assert on_nodes.value(**states) == pytest.approx(solution.value(**states), abs=0.1)
