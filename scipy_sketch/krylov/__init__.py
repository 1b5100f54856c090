"""Krylov decompositions, and what they tell about a spectrum."""

from .sarnoldi import sarnoldi

__all__ = ["sarnoldi"]
