"""Solve a case by one method, and class the result. The rules are the same for every family."""

import math
import warnings
from dataclasses import dataclass
from enum import StrEnum

import colloc as cl
from trust.case import Case
from trust.clock import Clock, OutOfTime

TOLERANCE = 0.01
TIME_LIMIT = 20.0
# Beyond this, the quadratic cost of searching every node would dwarf the rest of a run.
EXHAUSTIVE_NODES = 1000

METHODS = {
    "default": cl.Collocation(),
    "value": cl.ValueIteration(howard=50),
    "time": cl.TimeIteration(),
    "egm": cl.EndogenousGrid(),
    "grid": cl.GridSearch(howard=50),
}


class Outcome(StrEnum):
    RIGHT = "right"
    FALSE_ALARM = "false alarm"
    WARNED = "wrong with a warning"
    SILENTLY_WRONG = "silently wrong"
    RAISED = "raised"
    TOO_SLOW = "too slow"
    REFUSED = "refused"


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` said of an answer. If it failed, `failure` says how."""

    problems: tuple[str, ...] = ()
    failure: str = ""


@dataclass(frozen=True)
class Verdict:
    """How one solve went, and whether the check mended it. With no answer, `error` is `nan`."""

    outcome: Outcome
    error: float
    seconds: float
    message: str
    safer: bool = False
    diagnosis: Diagnosis | None = None

    @property
    def wrong(self) -> bool:
        """Whether there is an answer, and it is out of the tolerance."""
        return self.error > TOLERANCE

    @property
    def flagged(self) -> bool:
        """Whether `diagnose` found a problem."""
        return bool(self.diagnosis and self.diagnosis.problems)


def judge(
    case: Case, method: str = "default", *, diagnose: bool = False, check: bool = True
) -> Verdict:
    """Solve the case by the method of this name in `METHODS`, and compare with the reference.

    Without the `check` of `solve`, the answer is the method's own.
    """
    unasked = case.multipliers if method == "grid" else frozenset()
    reference = {name: target for name, target in case.reference.items() if name not in unasked}
    clock = Clock(TIME_LIMIT)
    try:
        with warnings.catch_warnings(record=True) as caught, clock:
            warnings.simplefilter("always")
            solution = _solve(case, method, check)
            errors = {
                name: target.error(_ask(solution, name, case)) for name, target in reference.items()
            }
            alarms = [str(w.message) for w in caught if issubclass(w.category, cl.CollocWarning)]
    except OutOfTime:
        return Verdict(Outcome.TOO_SLOW, math.nan, clock.seconds, "")
    except Exception as failure:
        refused = isinstance(failure, cl.ModelError) and not case.fits(method)
        outcome = Outcome.REFUSED if refused else Outcome.RAISED
        return Verdict(outcome, math.nan, clock.seconds, f"{type(failure).__name__}: {failure}")

    worst = max(errors, key=errors.__getitem__)
    if errors[worst] <= TOLERANCE:
        outcome = Outcome.FALSE_ALARM if alarms else Outcome.RIGHT
    else:
        outcome = Outcome.WARNED if alarms else Outcome.SILENTLY_WRONG
        alarms.insert(0, f"[{worst}]")
    message = " ".join([*alarms, solution.safer_path or ""])
    said = _diagnose(solution) if diagnose else None
    return Verdict(outcome, errors[worst], clock.seconds, message, bool(solution.safer_path), said)


def _diagnose(solution: cl.Solution) -> Diagnosis:
    try:
        with Clock(3 * TIME_LIMIT):
            return Diagnosis(cl.diagnose(solution).problems)
    except (OutOfTime, Exception) as failure:
        return Diagnosis(failure=f"{type(failure).__name__}: {failure}")


def _solve(case: Case, method: str, check: bool) -> cl.Solution:
    if not check:
        return cl.solve(case.model, METHODS[method], check=None)
    if method != "grid" or case.grid is None:
        return cl.solve(case.model, METHODS[method])
    model = case.model.replace(states={**case.model.states, **case.grid})
    if all(basis.n <= EXHAUSTIVE_NODES for basis in case.grid.values()):
        return cl.solve(model, METHODS[method])
    # Every case that offers a grid has a monotone policy.
    return cl.solve(model, cl.GridSearch(howard=50, monotone=True))


def _ask(solution: cl.Solution, name: str, case: Case) -> object:
    if name in case.questions:
        return case.questions[name](solution)
    if name == "value":
        return solution.value(**case.states)
    return solution.policy(name, **case.states)
