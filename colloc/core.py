"""All that later packages may know of the solver.

They solve a model, and read the solution a period at a time: its tables, and its `Decision` at any
states. The chain of stages that made it stays inside the core, and a test holds them to that.
"""

from colloc.check.review import Review
from colloc.methods.collocation import DEFAULT_METHOD, Collocation
from colloc.methods.endogenous_grid import EndogenousGrid
from colloc.methods.grid_search import GridSearch
from colloc.methods.method import Method, check_fits
from colloc.methods.nearby import Nearby
from colloc.methods.time_iteration import TimeIteration
from colloc.methods.value_iteration import ValueIteration
from colloc.problems.kinks import find_kinks
from colloc.problems.outcomes import nearest
from colloc.problems.problem import ContinuationValue, Problem, show_state
from colloc.solution.query import Query, by_period, check_reachable, position
from colloc.solution.solution import Solution, arrays_of, check_name, restore, solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.solving import known_check, solve, solve_like, solve_shortest
from colloc.stages.annuities import horizons
from colloc.stages.audit import check_query
from colloc.stages.decision import Decision
from colloc.stages.step import Step
from colloc.tables.marginal import InverseMarginal, MarginalTable
from colloc.tables.table import Continuation, Table, Terminal
from colloc.tables.transform import CertaintyEquivalent, Transform

__all__ = [  # noqa: RUF022
    # Solving.
    "solve",
    "known_check",
    "Method",
    "DEFAULT_METHOD",
    "check_fits",
    "Collocation",
    "ValueIteration",
    "GridSearch",
    "TimeIteration",
    "EndogenousGrid",
    # Reading a solution, and writing it down.
    "Solution",
    "solved",
    "SolvedPeriod",
    "Decision",
    "Problem",
    "find_kinks",
    "Review",
    "arrays_of",
    "restore",
    # Reading the states that a user asks about.
    "Query",
    "by_period",
    "position",
    "show_state",
    "nearest",
    "check_name",
    "check_query",
    "check_reachable",
    # Following a solution as parameters move.
    "solve_shortest",
    "solve_like",
    "Nearby",
    "Step",
    "horizons",
    "Continuation",
    "ContinuationValue",
    "Table",
    "MarginalTable",
    "Terminal",
    "Transform",
    "CertaintyEquivalent",
    "InverseMarginal",
]
