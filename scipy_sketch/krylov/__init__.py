"""The Arnoldi decomposition, and the per-solve state that all solvers share."""

from .sarnoldi import sarnoldi

__all__ = ["sarnoldi"]
