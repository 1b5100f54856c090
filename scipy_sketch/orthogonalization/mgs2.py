"""Modified Gram-Schmidt, twice."""

from .mgs import ModifiedBasis


class TwiceModifiedBasis(ModifiedBasis):
    """Two rounds of modified Gram-Schmidt: orthonormal to rounding error."""

    name = "mgs2"
    fallback = None
    restartable = True
    _passes = 2
