"""Every result survives the plain `pickle` module, as it must to come back from a process pool."""

import functools
import pickle

import numpy as np
import pytest

import colloc as cl

pytestmark = pytest.mark.filterwarnings("ignore::colloc.CollocWarning")


def saver():
    """Return a model of lambdas, with a choice, a chain and a shock after the choice."""
    return cl.Model(
        states={
            "a": lambda top: cl.Spline(0, top, 12),
            "y": cl.MarkovChain([0.7, 1.3], [[0.8, 0.2], [0.3, 0.7]]),
        },
        controls={"work": cl.Choice([0, 1], taste_scale=0.5), "s": cl.Interval(0, "cash")},
        shocks={"e": cl.Shock([0.9, 1.1], lambda work: [0.5 - 0.1 * work, 0.5 + 0.1 * work])},
        definitions={"cash": lambda a, y, work: a + 0.5 + y * work},
        reward=lambda cash, s, work, effort: np.log(cash - s) - effort * work,
        transitions={"a": lambda s, e: s * e},
        discount="beta",
        params={"beta": 0.85, "effort": 0.5, "top": 4.0},
    )


def cohort():
    """Return a life cycle with types, a seen shock, mortality, entrants and a basis by age."""
    return cl.Model(
        states={
            "a": lambda t: cl.Spline(0, 4 + t, 8),
            "kind": cl.Types([1.0, 1.2], [0.4, 0.6]),
            "y": cl.Shock([0.7, 1.3], [0.5, 0.5]),
        },
        controls={"work": cl.Choice([0, 1], taste_scale=0.5), "s": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y, kind, work: a + 0.5 + y * kind * work},
        reward=lambda cash, s, work, effort: np.log(cash - s) - effort * work,
        constraints={"cap": lambda s: 3 - s},
        transitions={"a": "s"},
        discount="beta",
        survival=lambda t: 1 - 0.05 * t,
        entrants={"a": lambda beta: 1.0},
        horizon=2,
        params={"beta": 0.9, "effort": 0.5},
    )


class Study:
    """The results for one model, each made when it is first asked for."""

    def __init__(self, make):
        self.model = make()
        self.solution = cl.solve(self.model)
        own = {"y": 1.3, "kind": 1.2, "t": 0} if self.model.horizon else {"y": 1.3}
        self.state = own | {"a": np.array([0.3, 1.7])}
        self.later = {name: x for name, x in self.state.items() if name != "y" or "t" not in own}

    @functools.cached_property
    def paths(self):
        return cl.simulate(self.solution, self.model.horizon or 20, agents=30, seed=0)

    def likelihood(self):
        return cl.Likelihood(self.model, self.paths, ["effort"])

    def moments(self, **options):
        share = lambda found: [np.mean(found.mean("work") if "n" in options else found["work"][0])]
        return cl.Moments(self.model, share, [0.6], ["effort"], covariance=[1e-3], **options)

    def swept(self):
        return cl.sweep(self.model, [{"beta": 0.8}, {"beta": "high"}], lambda solution: solution)

    def raised(self, call):
        with pytest.raises((cl.ModelError, cl.ConvergenceError)) as caught:
            call()
        return caught.value


def policy(solution, study):
    return [solution.policy("s", **study.state), solution.value(**study.state), repr(solution)]


def objective(f, _):
    return [f(f.start), f.gradient(f.start), repr(f)]


def error(found, _):
    return [type(found), str(found)]


# How to make each result, and what to ask it.
RESULTS = {
    "model": (lambda s: s.model, lambda x, s: policy(cl.solve(x), s)[:2]),
    "solution": (lambda s: s.solution, policy),
    "value": (lambda s: s.solution.value, lambda x, s: [x(**s.state), x.coefficients]),
    "expected value": (lambda s: s.solution.expected_value, lambda x, s: [x(**s.later)]),
    "paths": (lambda s: s.paths, lambda x, _: [x.alive, x.ages, *x.values()]),
    "distribution": (
        lambda s: cl.stationary(s.solution, n=30),
        lambda x, _: [x.mass, x.mean("s"), x.quantile("a", 0.7), repr(x)],
    ),
    "report": (lambda s: cl.diagnose(s.solution), lambda x, _: [x.ok, repr(x)]),
    "verdict": (lambda s: cl.den_haan_marcet(s.solution, s.paths), lambda x, _: list(x)),
    "matrices": (
        lambda s: cl.matrices(s.model),
        lambda x, _: [m.toarray() for m in (x.phi, x.expected_phi, x.transition, *x.factors)],
    ),
    "sensitivity": (
        lambda s: cl.sensitivity(s.solution, "beta", n=30),
        lambda x, s: [x.policy("s", "beta", **s.state), x.mean("a", "beta"), repr(x)],
    ),
    "likelihood": (Study.likelihood, objective),
    "simulated moments": (lambda s: s.moments(periods=2, agents=30), objective),
    "stationary moments": (lambda s: s.moments(n=30), objective),
    "estimate": (
        lambda s: cl.estimate(s.moments(n=30)),
        lambda x, s: [x.covariance, repr(x), *policy(x.solution, s)],
    ),
    "sweep": (Study.swept, lambda x, s: [*policy(x[0], s), x.failures, bool(x[1])]),
    "model error": (lambda s: s.raised(lambda: s.paths["wealth"]), error),
    "convergence error": (
        lambda s: s.raised(lambda: cl.solve(s.model, cl.ValueIteration(), max_iter=1)),
        lambda x, s: [*error(x, s), x.solution.converged, *policy(x.solution, s)],
    ),
}
# These are about a fixed point, which a finite horizon does not have.
STATIONARY = ("verdict", "convergence error")
study_of = functools.cache(Study)


@pytest.mark.parametrize(
    ("make", "name"),
    [(saver, name) for name in RESULTS] + [(cohort, n) for n in RESULTS if n not in STATIONARY],
)
def test_a_result_answers_the_same_after_pickling(make, name):
    study, (result_of, answers) = study_of(make), RESULTS[name]
    result = result_of(study)
    expected = answers(result, study)  # First, so that whatever it keeps is there to be pickled.
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is type(result)
    for got, wanted in zip(answers(copy, study), expected, strict=True):
        if np.asarray(wanted).dtype.kind == "f":
            assert got == pytest.approx(wanted, rel=1e-7, abs=1e-12, nan_ok=True)
        else:
            assert np.array_equal(got, wanted)
