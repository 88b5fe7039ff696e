"""Solve dynamic programs by collocation.

The names in `__all__`, and the models in `colloc.gallery`, are the public interface. All else,
the subpackages included, is internal.
"""

from importlib import import_module as _import_module

from colloc.accuracy.diagnosis import diagnose
from colloc.accuracy.refinement import refine
from colloc.accuracy.residuals import bellman_residuals, den_haan_marcet, euler_errors
from colloc.basis.chebyshev import Chebyshev
from colloc.basis.smolyak import CompletePolynomial, Smolyak
from colloc.basis.spline import Linear, Spline
from colloc.basis.tensor import Tensor
from colloc.economy.aggregates import Mean, Statistic, Total
from colloc.economy.economy import Economy
from colloc.economy.equilibrium import equilibrium
from colloc.economy.fluctuations import fluctuations
from colloc.economy.jacobians import jacobians
from colloc.economy.saving import load, save
from colloc.economy.transition import transition
from colloc.errors import CollocWarning, ConvergenceError, ModelError
from colloc.estimation.calibrate import calibrate
from colloc.estimation.estimate import estimate
from colloc.estimation.likelihood import Likelihood
from colloc.estimation.moments import Moments
from colloc.estimation.posterior import Posterior
from colloc.estimation.sensitivity import sensitivity
from colloc.estimation.sweep import sweep
from colloc.methods.collocation import Collocation
from colloc.methods.endogenous_grid import EndogenousGrid
from colloc.methods.grid_search import GridSearch
from colloc.methods.matrices import matrices
from colloc.methods.time_iteration import TimeIteration
from colloc.methods.value_iteration import ValueIteration
from colloc.model.model import Model
from colloc.model.preferences import CRRA, EpsteinZin
from colloc.model.variables import Choice, Discrete, Interval
from colloc.observed.measured import Measured
from colloc.plots.plot import plot
from colloc.population.evolve import evolve
from colloc.population.simulation import simulate
from colloc.population.stationary import stationary
from colloc.population.welfare import welfare
from colloc.search.golden import golden_max
from colloc.shocks.autoregression import rouwenhorst, tauchen
from colloc.shocks.chain import MarkovChain, Types
from colloc.shocks.families import beta, equiprobable, gamma, uniform
from colloc.shocks.joint import independent, multivariate_normal, sobol, var_chain
from colloc.shocks.quadrature import Shock, lognormal, normal
from colloc.solution.solution import Solution
from colloc.solving import solve
from colloc.storage import released_names as _released_names

_released_names.answer_to_released_names()

__all__ = [
    "CRRA",
    "Chebyshev",
    "Choice",
    "CollocWarning",
    "Collocation",
    "CompletePolynomial",
    "ConvergenceError",
    "Discrete",
    "Economy",
    "EndogenousGrid",
    "EpsteinZin",
    "GridSearch",
    "Interval",
    "Likelihood",
    "Linear",
    "MarkovChain",
    "Mean",
    "Measured",
    "Model",
    "ModelError",
    "Moments",
    "Posterior",
    "Shock",
    "Smolyak",
    "Solution",
    "Spline",
    "Statistic",
    "Tensor",
    "TimeIteration",
    "Total",
    "Types",
    "ValueIteration",
    "bellman_residuals",
    "beta",
    "calibrate",
    "den_haan_marcet",
    "diagnose",
    "equilibrium",
    "equiprobable",
    "estimate",
    "euler_errors",
    "evolve",
    "fluctuations",
    "gamma",
    "golden_max",
    "independent",
    "jacobians",
    "load",
    "lognormal",
    "matrices",
    "multivariate_normal",
    "normal",
    "plot",
    "refine",
    "rouwenhorst",
    "save",
    "sensitivity",
    "simulate",
    "sobol",
    "solve",
    "stationary",
    "sweep",
    "tauchen",
    "transition",
    "uniform",
    "var_chain",
    "welfare",
]


def __getattr__(name: str) -> object:
    """Load the gallery on first use."""
    if name == "gallery":
        return _import_module("colloc.gallery")
    raise AttributeError(f"module 'colloc' has no attribute {name!r}")
