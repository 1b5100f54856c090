"""Factorizations of explicit matrices, for linear systems, spectral transformations and rational Krylov spaces."""

from .factors import Factors, Solver
from .pencil import Care, Factorizer, SingularPattern, factorize
from .plan import Forecast

__all__ = ["Care", "Factorizer", "Factors", "Forecast", "SingularPattern", "Solver", "factorize"]
