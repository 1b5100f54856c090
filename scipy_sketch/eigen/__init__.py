"""Eigenvalue problems."""

from .front import seigs, seigsh

__all__ = ["seigs", "seigsh"]
