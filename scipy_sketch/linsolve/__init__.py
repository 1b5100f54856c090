"""Linear systems."""

from .front import sfom, sgmres

__all__ = ["sfom", "sgmres"]
