"""Randomized Gram-Schmidt, twice."""

from .rgs import RandomizedBasis


class TwiceRandomizedBasis(RandomizedBasis):
    """RGS with a second projection: sketch-orthonormal to rounding error."""

    name = "rgs2"
    _passes = 2
