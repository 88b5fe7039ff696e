"""A model whose answer on a narrow domain is wrong, though no optimal path leaves it."""

import numpy as np

import colloc as cl


def two_steady_states(top):
    return cl.Model(
        states={"x": cl.Spline(0.14, top, 60)},
        controls={"savings": cl.Interval(0, "x")},
        reward=lambda x, savings: np.log(x - savings),
        transitions={
            "x": lambda savings: 0.14 + 0.12 * savings + 2.1 * savings**3 / (1 + savings**3)
        },
        discount=0.96,
    )
