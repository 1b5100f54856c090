"""Truncated singular value decompositions."""

from .front import ssvds

__all__ = ["ssvds"]
