"""Randomized QR, least squares and bi-orthogonalization."""

from .biorthogonal import sbiorthogonalize
from .front import sqr
from .least_squares import slstsq

__all__ = ["sbiorthogonalize", "slstsq", "sqr"]
