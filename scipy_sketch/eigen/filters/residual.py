"""The residual polynomial of GMRES as a filter for any problem (Embree, Loe and Morgan, 2021).

It is 1 at the best Ritz value and small on the rest of the spectrum, but it does not keep the order of the values.
So all of its own are wanted that are as large as it gets anywhere among the points which ``which`` prefers to the k-th.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np

from ...aliases import DType, Explicit, Reals, Small
from ...operators.products import Operator
from ...operators.residual_polynomial import ResidualPolynomial, harmonic_ritz_values
from ...rounding import epsilon
from ..ritz import Ritz
from ..selection import Selection
from ..spectrum import SpectrumEstimate
from .base import Filter

#: The points on each of the curves along which the least value of a polynomial is sought.
_SAMPLES = 24
#: A GMRES polynomial with more roots needs many further copies of them to be stable.
_MOST_ROOTS = 40


class ResidualFilter(Filter):
    """Is 1 at ``centre``, and 0 at the ``roots``, which are measured from there. Wanted values exceed ``least``."""

    name = "a GMRES polynomial"
    which = "LM"

    def __init__(self, centre: complex, roots: Small, least: float, norm: float, dtype: DType) -> None:
        super().__init__(len(roots), norm)
        self._centre, self._least = centre, least
        self._polynomial = ResidualPolynomial(roots, dtype)

    def of(self, operator: Operator, entries: Explicit | None) -> Operator:
        return self._polynomial.of(operator.affine(1, self._centre, entries))

    def preimages(self, theta: Small) -> Small:
        slope = -(1 / self._polynomial.roots).sum()  # of its logarithm, at the centre
        return self._centre + np.log(theta.astype(complex)) / slope

    def tolerances(self, theta: Small, tol: float) -> Reals:
        return tol * self._least / self.norm / 10 * abs(theta)

    def widened(self, own: Selection, plain: Selection, values: Callable[[], Small], eps: float) -> Selection:
        level = _least_among_wanted(self._centre, self._polynomial.roots, plain, values())
        if not level:
            # Values far from the wanted ones, which the polynomial has failed to damp, have taken their places.
            return own._replace(k=own.k + 2)
        level *= 1 - eps**0.75
        return own._replace(level=level) if level < own.level * (1 - eps**0.5) else own


def residual_filter(
    spectrum: SpectrumEstimate, ritz: Ritz, selection: Selection, level: float, least_degree: int, dtype: DType
) -> ResidualFilter | None:
    """Return the GMRES polynomial of the first cycle, without the roots that bring it under a level where it counts."""
    assert spectrum.hessenberg is not None
    H = spectrum.hessenberg[: _MOST_ROOTS + 1, :_MOST_ROOTS]
    wanted = ritz.values[ritz.wanted]
    centre = float(wanted[0].real) if selection.real else complex(wanted[0])
    roots = harmonic_ritz_values(H - centre * np.eye(*H.shape), epsilon(float))
    roots = roots[np.lexsort((abs(roots.imag), -selection.merit(centre + roots)))]
    cuts = np.arange(max(len(roots) - least_degree + 1, 0))
    if selection.real:
        # A cut must not part a root from its conjugate.
        cuts = cuts[np.append(0, np.cumsum(np.sign(roots.imag)))[cuts] == 0]
    # The fewer roots lie near the wanted values, the higher the polynomial stays there.
    index = bisect.bisect_left(cuts, level, key=lambda cut: _least_among_wanted(centre, roots[cut:], selection, wanted))
    if index == len(cuts):
        return None
    least = max(float((abs(wanted) - ritz.residuals[ritz.wanted]).min()), 0)
    return ResidualFilter(centre, roots[cuts[index] :], least, spectrum.norm, dtype)


def _least_among_wanted(centre: complex, roots: Small, selection: Selection, values: Small) -> float:
    """Return the least size of the filter over all points that are at least as good as the worst of some values."""
    merit = float(selection.merit(values).min())
    if selection.merit(centre + roots).max() >= merit:
        return 0.0
    # Without a root in that region, the least value lies on its border.
    offsets = np.geomspace(abs(roots).min() / _SAMPLES, abs(roots).max(), _SAMPLES)
    circle = np.exp(2j * math.pi * np.arange(_SAMPLES) / _SAMPLES)
    rays = np.outer([1, 1j, -1, -1j], offsets).ravel()
    border = selection.nearest_with(merit, np.concatenate([values, centre + roots, centre + rays, centre * circle]))
    return float(abs(1 - (border[:, None] - centre) / roots).prod(axis=1).min(initial=math.inf))
