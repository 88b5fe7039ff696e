"""A pickle's lambdas run only in the version of Python that compiled them."""

import pickle

import pytest

import colloc as cl
from colloc.support import portable

RESULTS = {
    "model": cl.gallery.cake_eating,
    "solution": lambda: cl.solve(cl.gallery.cake_eating()),
    "economy": cl.gallery.krusell_smith,
}


@pytest.mark.parametrize("make", RESULTS.values(), ids=RESULTS)
def test_another_python_refuses_lambdas_and_does_not_crash_on_them(make, monkeypatch):
    content = pickle.dumps(make())
    monkeypatch.setattr(portable, "_PYTHON", "3.99")
    with pytest.raises(cl.ModelError, match=r"Python 3\.99 cannot run them"):
        pickle.loads(content)


def test_a_model_without_code_opens_in_any_python(monkeypatch):
    chain = cl.MarkovChain([1.0, 3.0], [[0.5, 0.5], [0.5, 0.5]])
    content = pickle.dumps(cl.Model(states={"d": chain}, reward="d", discount=0.5))
    monkeypatch.setattr(portable, "_PYTHON", "3.99")
    assert cl.solve(pickle.loads(content)).value(d=1.0) == pytest.approx(3.0)
