"""Eigenvalue problems."""

from .front import seigs, seigsh
from .lobpcg.front import slobpcg

__all__ = ["seigs", "seigsh", "slobpcg"]
