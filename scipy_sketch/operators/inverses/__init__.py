"""Factorizations of explicit matrices, for spectral transformations and rational Krylov spaces."""

from .factors import Factors, Solver
from .pencil import Factorizer, factorize
from .plan import Forecast

__all__ = ["Factorizer", "Factors", "Forecast", "Solver", "factorize"]
