"""Approximate inverses that are made from a matrix, all under one protocol."""

from .diagonal import Diagonal
from .factors import Decomposition
from .multigrid import Multigrid
from .polynomial import Polynomial
from .protocol import Estimate, Preconditioner, Recipe

__all__ = ["Decomposition", "Diagonal", "Estimate", "Multigrid", "Polynomial", "Preconditioner", "Recipe"]
