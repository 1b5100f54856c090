"""Factorizations of explicit matrices, for spectral transformations and rational Krylov spaces."""

from typing import NamedTuple

from ...aliases import DType, Explicit
from .factors import Factors, Solver
from .pencil import Factorizer, factorize
from .plan import Forecast

__all__ = ["Factorizer", "Factors", "Forecast", "Solver", "factorize"]


class FactorizationCost(NamedTuple):
    """A rough forecast for an LU factorization."""

    operations: float
    entries: float
    fits: bool


def factorization_cost(matrix: Explicit) -> FactorizationCost:
    """Forecast the factorization of a dense or CSR array."""
    forecast = Factorizer(matrix).forecast()
    return FactorizationCost(4 * forecast.setup, forecast.solve / 2, forecast.fits)


def lu_solver(matrix: Explicit, dtype: DType) -> Solver:
    """Factorize a dense or sparse array. An exactly singular one raises LinAlgError."""
    return factorize(matrix, dtype)
