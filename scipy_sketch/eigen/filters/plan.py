"""Which filter suits the Ritz values of the plain iteration, and of what degree."""

import math

from ... import costs
from ...plan import StepTime
from ...rounding import FEW_ROUNDINGS, epsilon
from ..arnoldi import ArnoldiIteration
from ..dominant import AFFORDABLE_LOSS
from ..selection import Selection
from ..spectrum import SpectrumEstimate
from .base import Filter
from .chebyshev import ChebyshevFilter, damped_interval
from .power import has_several_sides, power_filter
from .residual import residual_filter


def chebyshev_filter(
    iteration: ArnoldiIteration, selection: Selection, bounds: tuple[float, float], is_first: bool, must: bool
) -> Filter | None:
    """Return the filter for a Hermitian spectrum within some bounds. Unless it ``must``, none of a low degree."""
    ritz = iteration.ritz
    if not ritz.hermitian:
        return None
    # The weight of a Ritz vector in a random start tells how many eigenvalues it stands for.
    is_fresh = is_first and iteration.amplification is not None and iteration.history.steps == ritz.steps
    counts = iteration.dimension * abs(ritz.vectors[0]) ** 2 if is_fresh else None
    if not (interval := damped_interval(ritz.values, counts, selection.which, selection.k, bounds)):
        return None
    low, high, growth = interval
    degree = int(costs.FILTER_HEIGHT / growth)
    eps = epsilon(iteration.session.dtype)
    # The edge may be a copy of the best value, which only rounding has set apart. Or that may drown all the others.
    is_sound = FEW_ROUNDINGS * eps < growth**2 and costs.LEAST_DEGREE * growth < -math.log(eps) / 2
    if not is_sound or (degree <= costs.LEAST_DEGREE and not must):
        return None
    # The rounding errors of the recurrence grow with the degree.
    most = min(costs.MOST_FILTER_DEGREE, int(eps**-AFFORDABLE_LOSS))
    return ChebyshevFilter(low, high, min(max(degree, costs.LEAST_DEGREE), most), growth)


def general_filter(
    iteration: ArnoldiIteration, selection: Selection, spectrum: SpectrumEstimate, step: StepTime, must: bool
) -> Filter | None:
    """Return a power or a GMRES polynomial, once a restart has brought the wanted values into view."""
    ritz = iteration.ritz
    if spectrum.hessenberg is None or iteration.cycles < 2:
        return None
    if selection.which == "LM" and has_several_sides(ritz, selection.real):
        most = costs.DEAREST_PRODUCT * step.rest / step.product
        return power_filter(ritz, costs.LEAST_FILTER_LEVEL, max(most, 5) if must else most)
    least = 2 if must else costs.LEAST_DEGREE + 1
    return residual_filter(spectrum, ritz, selection, costs.LEAST_FILTER_LEVEL, least, iteration.session.dtype)
