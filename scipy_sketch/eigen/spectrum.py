"""What the cycles of the plain iteration have shown of the spectrum."""

import math

from ..aliases import Small
from .ritz import SchurRitz

#: The outermost Ritz value and its residual fall short of the end of a spectrum by less than this share of it.
_SAFETY = 0.02
#: Values on the wrong side of zero by this share of the norm may be rounded zeros.
_SEMIDEFINITE = 1e-6


class SpectrumEstimate:
    """The extreme Ritz values so far: the largest magnitude is ``norm``, and the most wanted value is ``best``."""

    def __init__(self) -> None:
        self.norm = 0.0
        self.best: complex = math.inf
        #: The coefficients of a first cycle, which sees all of the spectrum alike.
        self.hessenberg: Small | None = None
        #: The least and the greatest real part, each with its residual.
        self._lowest = math.inf, 0.0
        self._highest = -math.inf, 0.0

    def note(self, ritz: SchurRitz, steps: float) -> None:
        """Take in a cycle that ends this many steps after a start."""
        self.norm = max(self.norm, float(abs(ritz.values).max()))
        self.best = ritz.values[ritz.wanted[0]]
        if steps == ritz.steps == len(ritz.projection) - 1:
            self.hessenberg = ritz.projection * ritz.scale
        real = ritz.values.real
        self._lowest = min(self._lowest, (real.min(), ritz.residuals[real.argmin()]))
        self._highest = max(self._highest, (real.max(), ritz.residuals[real.argmax()]))

    def bounds(self) -> tuple[float, float]:
        """Estimate the ends of the spectrum, which will do for an end that cannot hold wanted values."""
        low, below = self._lowest
        high, above = self._highest
        return low - below - _SAFETY * (high - low), high + above + _SAFETY * (high - low)

    def end_nearest_origin(self) -> str:
        """Name the end at which the smallest values seem to lie, or return "SM" if they lie inside."""
        slack = _SEMIDEFINITE * self.norm
        return "SA" if self._lowest[0] > -slack else "LA" if self._highest[0] < slack else "SM"
