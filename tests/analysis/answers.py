"""Whether two solutions answer alike, to the bit."""

import numpy as np

from colloc.model.model import described


def assert_same_answers(first, second, given=None):
    model, rng = first.model, np.random.default_rng(1)
    axes = zip(described(model).space.continuous, described(model).space.basis.axes, strict=True)
    state = {name: rng.uniform(axis.lower, axis.upper, 12) for name, axis in axes}
    state |= {
        name: rng.choice(values, 12) for name, values in described(model).space.discrete.items()
    }
    state |= {"t": rng.integers(model.horizon, size=12)} if model.horizon else {}
    state = given or state
    assert np.array_equal(first.value(**state), second.value(**state))
    for name in model.controls:
        assert np.array_equal(first.policy(name, **state), second.policy(name, **state))
    for name in ("method", "status", "overshoot", "differenced", "iterations", "error_bound"):
        assert getattr(first, name) == getattr(second, name)
