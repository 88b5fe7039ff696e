"""Judge a population's Jacobians by the responses that they give to three paths of each input."""

import itertools
import time
import warnings
from typing import NamedTuple

import numpy as np

import colloc as cl
from trust.economies.families import FAMILIES, Population
from trust.sampler import Sampler
from trust.scoring import Outcome

TOLERANCE = 0.05  # Of each response's peak.
_FLOOR = 0.01  # The least peak, beside the largest that the same input gives the same output.
DATES = np.arange(30)
PATHS = {
    "a surprise": 1.0 * (DATES == 0),
    "a fading change": 0.8**DATES,
    "news": 1.0 * (DATES == 6),
}


class Verdict(NamedTuple):
    family: str
    seed: int
    outcome: Outcome
    error: float
    seconds: float
    detail: str

    def __str__(self) -> str:
        return f"{self.family} {self.seed}: {self.outcome.value}, {self.error:.1%}; {self.detail}"


def judge(family: str, seed: int) -> Verdict:
    """Draw a population, and compare its responses with the reference's."""
    draw = Sampler(f"economy of {family}", seed)
    case, started = FAMILIES[family](draw), time.process_time()
    outputs = [*dict.fromkeys(name for names in case.pairs.values() for name in names)]
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", cl.CollocWarning)
            solution = cl.solve(case.model)
            J = cl.jacobians(solution, [*case.pairs], outputs, len(DATES), **case.settings)
    except (cl.ModelError, cl.ConvergenceError) as error:
        return Verdict(
            family, seed, Outcome.RAISED, np.nan, 0.0, f"{' '.join(draw.notes)}; {error}"
        )
    seconds = time.process_time() - started
    with warnings.catch_warnings(action="ignore", category=cl.CollocWarning):
        error, where = largest_error(case, solution, J)
    if error <= TOLERANCE:
        outcome = Outcome.FALSE_ALARM if said else Outcome.RIGHT
    else:
        outcome = Outcome.WARNED if said else Outcome.SILENTLY_WRONG
    detail = "; ".join([where, " ".join(draw.notes), *(str(w.message) for w in said)])
    return Verdict(family, seed, outcome, error, seconds, detail)


def largest_error(case: Population, solution: cl.Solution, J: dict) -> tuple[float, str]:
    """Return the largest error of any response, over its peak, and which response that is."""
    follow, errors = case.reference(solution), {}
    for name, outputs in case.pairs.items():
        unit, step = case.units.get(name, 1.0), case.steps[name]
        rest, rights = case.model.params[name] / unit, {}
        for label, path in PATHS.items():
            above, below = (follow({name: rest + side * path}) for side in (step, -step))
            rights[label] = {own: (above[own] - below[own]) / (2 * step) for own in outputs}
        for (label, path), output in itertools.product(PATHS.items(), outputs):
            # Some responses are exactly zero, as that of exit is to a price that has passed.
            floor = _FLOOR * max(np.abs(own[output]).max() for own in rights.values())
            found = J[output, name] @ path * unit / case.units.get(output, 1.0)
            right = rights[label][output]
            error = np.abs(found - right).max() / max(np.abs(right).max(), floor, 1e-9)
            errors[f"{output} after {label} in {name}"] = float(np.nan_to_num(error, nan=np.inf))
    if case.identity:
        errors["the budget"] = float(np.abs(case.identity(J)).max())
    return max(errors.values()), max(errors, key=errors.__getitem__)
