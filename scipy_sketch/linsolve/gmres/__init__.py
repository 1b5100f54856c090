"""Restarted GMRES and FOM, with polynomials, deflation and recycling."""

from .plan import Built
from .solver import Gmres

__all__ = ["Built", "Gmres"]
