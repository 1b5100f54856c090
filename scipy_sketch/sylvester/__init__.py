"""Sylvester and Lyapunov equations."""

from .front import ssolve_continuous_lyapunov, ssolve_sylvester
from .lowrank import LowRank

__all__ = ["LowRank", "ssolve_continuous_lyapunov", "ssolve_sylvester"]
