"""The orthonormal basis of the short side, for vectors that a recurrence has already made nearly orthogonal to it."""

import math

import numpy as np

from ..aliases import Small, Vector
from ..orthogonalization.basis import BasisSpec
from ..orthogonalization.cgs2 import TwiceClassicalBasis
from ..parallel.space import Measurement, Source, is_safe_norm

# A projection that takes away less than this share leaves errors of one rounding, and need not be repeated.
_SLIGHT = 0.1


class RightBasis(TwiceClassicalBasis):
    """Classical Gram-Schmidt that projects again only if the first projection was not slight."""

    def __init__(self, spec: BasisSpec) -> None:
        super().__init__(spec)
        self._is_lean = len(spec.space.blocks) == 1 and not spec.space.ranks.distributed

    def append(self, source: Source) -> Small:
        if self._is_lean and not callable(source) and self.size < self.space.dimension:
            return self._append_directly(source)
        return super().append(source)

    def _append_directly(self, vector: Vector) -> Small:
        """Take the usual step in bare NumPy calls, and leave any other to the general one."""
        old = self._rows[: self.size]
        weights = old.dot(vector.conj()).conj()
        rest = vector - weights.dot(old)
        removed, left = math.sqrt(abs(np.vdot(weights, weights))), math.sqrt(abs(np.vdot(rest, rest)))
        if not is_safe_norm(left, old.dtype):
            return super().append(vector)
        if removed < _SLIGHT * left:
            column = np.zeros(self.size + 1, self._small)
            column[-1] = left
            np.multiply(rest, 1 / left, out=self._rows[self.size])
            self.size += 1
        else:
            column = super().append(rest)
        column[:-1] += weights
        return column

    def _is_last_pass(self, passes: int, measured: Measurement, left: float) -> bool:
        return left**2 > (1 - _SLIGHT**2) * measured.norm**2 or super()._is_last_pass(passes, measured, left)
