"""Sparse systems to the accuracy of a direct solver, and their factors."""

from .front import sfactorized, ssplu, sspsolve

__all__ = ["sfactorized", "ssplu", "sspsolve"]
