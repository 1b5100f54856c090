"""Linear systems."""

from .front import sfom, sgmres
from .recycling import RecycledSpace

__all__ = ["RecycledSpace", "sfom", "sgmres"]
