"""Random embeddings, as LinearOperators."""

from .gaussian import Gaussian
from .sparse_sign import SparseSign
from .srht import SRHT

__all__ = ["SRHT", "Gaussian", "SparseSign"]
