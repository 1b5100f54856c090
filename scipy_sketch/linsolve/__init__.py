"""Linear systems."""

from .direct import sfactorized, ssplu, sspsolve
from .front import sfom, sgmres
from .named import sbicgstab, scg, sgcrotmk, slgmres, sminres
from .recycling import RecycledSpace

__all__ = [
    "RecycledSpace",
    "sbicgstab",
    "scg",
    "sfactorized",
    "sfom",
    "sgcrotmk",
    "sgmres",
    "slgmres",
    "sminres",
    "ssplu",
    "sspsolve",
]
