"""Solve dynamic programs by collocation."""

from colloc.basis.chebyshev import Chebyshev
from colloc.basis.spline import Linear, Spline
from colloc.basis.tensor import Tensor
from colloc.errors import CollocWarning, ConvergenceError, ModelError
from colloc.shocks.autoregression import rouwenhorst, tauchen
from colloc.shocks.chain import MarkovChain
from colloc.shocks.quadrature import Shock, lognormal, normal
