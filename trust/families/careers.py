"""Finite careers with discrete states, most of which entrants cannot reach at a given age."""

from collections import defaultdict
from functools import cache

import numpy as np
from scipy.special import logsumexp, softmax

import colloc as cl
from trust.case import Array, Case, Target, Targets
from trust.sampler import Sampler


def careers(sampler: Sampler) -> Case:
    """Each year is spent at home, in a safe job or in a dangerous one, after wages are seen."""
    unit, horizon = sampler.unit(), sampler.note("horizon", sampler.integer(3, 14))
    beta = sampler.note("beta", sampler.pick(1.0, sampler.uniform(0.85, 0.99)))
    scale = unit * sampler.note("taste", sampler.pick(0.0, sampler.log_uniform(0.02, 0.5)))
    draws = sampler.random.normal(size=(sampler.integer(5, 40), 2)) * sampler.uniform(0.1, 0.4)
    chances = sampler.random.dirichlet(np.full(len(draws), 5))
    home, premium = sampler.uniform(0.7, 1.2), sampler.uniform(0, 0.4)
    learning, (frailty, danger) = sampler.uniform(0.01, 0.06), sampler.random.uniform(0, 0.04, 2)
    head_start = sampler.note("head_start", sampler.pick(0, 0, 2))
    start = {0: 0.7, head_start: 0.3} if head_start else {0: 1.0}

    def reward(job: Array, safe: Array, risky: Array, u: Array, v: Array) -> Array:
        log_wage = np.where(job == 1, learning * safe + u, premium + learning * risky + v)
        return unit * np.where(job == 0, home, np.exp(log_wage))

    survival = lambda job, t: 1 - frailty * t / horizon - danger * (job == 2)
    model = cl.Model(
        # A year's work would lead off the top of these, but no entrant is there before the end.
        states={
            "safe": cl.Discrete(range(horizon + head_start)),
            "risky": cl.Discrete(range(horizon)),
            ("u", "v"): cl.Shock(draws, chances),
        },
        controls={"job": cl.Choice([0, 1, 2], taste_scale=scale)},
        reward=reward,
        transitions={
            "safe": lambda safe, job: safe + (job == 1),
            "risky": lambda risky, job: risky + (job == 2),
        },
        discount=beta,
        survival=survival,
        entrants={"safe": cl.Shock([*start], [*start.values()]) if head_start else 0, "risky": 0},
        horizon=horizon,
    )
    jobs, age = np.arange(3), sampler.integer(0, horizon - 1)
    after = lambda safe, risky: [(safe, risky), (safe + 1, risky), (safe, risky + 1)]
    asked = [(safe, risky) for safe in range(age + 1) for risky in range(age + 1 - safe)]

    @cache
    def decide(t: int, safe: int, risky: int) -> tuple[float, Array]:
        """Return the value, and each job's probability, before wages are seen."""
        if t == horizon:
            return 0.0, np.zeros(3)
        later = np.array([decide(t + 1, *state)[0] for state in after(safe, risky)])
        worths = reward(jobs, safe, risky, draws[:, :1], draws[:, 1:])
        worths = worths + beta * survival(jobs, t) * later
        if scale:
            value, shares = scale * logsumexp(worths / scale, 1), softmax(worths / scale, 1)
            return chances @ value, chances @ shares
        return chances @ worths.max(axis=1), chances @ np.eye(3)[worths.argmax(axis=1)]

    def reference(_: int) -> Targets:
        mass, alive, experience = {(safe, 0): share for safe, share in start.items()}, [], []
        for t in range(horizon):
            alive.append(sum(mass.values()))
            experience.append(sum(safe * m for (safe, _), m in mass.items()) / alive[-1])
            today, mass = mass, defaultdict(float)
            for state, m in today.items():
                flows = m * decide(t, *state)[1] * survival(jobs, t)
                for tomorrow, flow in zip(after(*state), flows, strict=True):
                    mass[tomorrow] += flow
        return {
            "value": Target.relative(np.array([decide(age, *state)[0] for state in asked])),
            # The dead are few, so an error in survival would be lost beside the living.
            "dead": Target.absolute(1 - np.array(alive)),
            "experience": Target(np.array(experience), max(1, *experience)),
        }

    questions = {
        "dead": lambda solution: 1 - cl.stationary(solution).alive,
        "experience": lambda solution: cl.stationary(solution).mean("safe"),
    }
    points = dict(zip(("safe", "risky"), np.transpose(asked), strict=True)) | {"t": age}
    return Case(model, points, reference, questions=questions)
