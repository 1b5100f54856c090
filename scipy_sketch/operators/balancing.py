"""Diagonal scalings that shrink the norm of a badly scaled matrix: from its entries, or from its products."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..aliases import Explicit, Reals
from .entries import entries, magnitudes
from .products import Operator, stretches
from .scaling import LEAST_GAIN, Scaling

#: Later sweeps only smooth the scales out over long distances in the graph.
_MOST_SWEEPS = 100
#: Rows and columns whose sums are within this factor are in balance.
_BALANCED = 1.1
#: A normal operator stretches an image at least as much as its source. This much less is a sign of uneven units.
_SLACKENING = 10
#: The steps of the power method that show a spectral radius, and the products that sample the rows of an operator.
_POWERS = 6
_SAMPLES = 3
#: The most sweeps over an operator. Each halves the decades that are left, as far as it samples them.
_MOST_OPERATOR_SWEEPS = 16
#: Over the whole time, a slow unknown changes at a rate of at most this, and a source drives the others at its square.
_SLOW = 8.0
#: Slow unknowns that depend on fast ones only through a longer chain are not looked for.
_LONGEST_CHAIN = 8


def balancing(matrix: Explicit) -> Scaling:
    """Return a scaling that gives a dense or CSR array a far smaller norm, if one is found.

    This is Osborne's iteration (1960) on all unknowns at once. The diagonal counts in the sums, which keeps the
    scales of a reducible matrix finite. A matrix that is fine as it is costs a copy of its entries and two products.
    """
    sizes = magnitudes(matrix)
    if not entries(sizes).max(initial=0) > LEAST_GAIN * entries(sizes).min(initial=np.inf):
        return Scaling()
    transposed = sizes.T
    scales = np.ones(matrix.shape[0])
    rows, columns = sizes @ scales, transposed @ scales
    norm = (rows + columns).max(initial=0)
    if not norm > LEAST_GAIN * 2 * (np.sqrt(rows) * np.sqrt(columns)).max(initial=0):
        return Scaling()
    for _ in range(_MOST_SWEEPS):
        ratios = np.divide(rows, columns, out=np.ones(len(rows)), where=(rows > 0) & (columns > 0))
        if ratios.min() > 1 / _BALANCED and ratios.max() < _BALANCED:
            break
        # Half of Osborne's step, since both ends of an entry move.
        scales *= np.sqrt(np.sqrt(ratios))
        rows = sizes @ scales / scales
        columns = transposed @ (1 / scales) * scales
    return Scaling.nearest(np.log2(scales), matrix) if norm > LEAST_GAIN * (rows + columns).max() else Scaling()


def balancing_over_time(matrix: Explicit, time: float) -> Scaling:
    """Return `balancing` for y' = A y, in which sources are shrunk first. Ritz values roam the field of values."""
    sources = _for_sources(matrix, time)
    return sources.then(balancing(sources.matrix(matrix)))


def balancing_by_products(operator: Operator, generator: np.random.Generator) -> Scaling:
    """Return a scaling that brings the norm near the spectral radius, if it is far above (Chen and Demmel, 2000).

    Even units cost two products. A scaling that only spreads a jump over the unknowns nearby would do more harm than
    good, and is not returned.
    """
    space = operator.space
    powers = stretches(operator, space.random(generator, operator.dtype))
    if not next(powers) > _SLACKENING * next(powers) > 0:
        return Scaling()
    radius = spectral_radius(powers, _POWERS - 2)
    rows = _row_sizes(operator, generator)
    limits = np.finfo(operator.dtype)
    diagonal = np.ones(space.n)
    for _ in range(_MOST_OPERATOR_SWEEPS):
        # Half a step of the power method on the magnitudes, which evens out the rows.
        diagonal = diagonal * np.sqrt(np.maximum(rows, radius) / space.largest(rows))
        diagonal = np.exp2(np.rint(np.log2(diagonal / space.largest(diagonal))))
        scaling = Scaling(diagonal, space.largest(1 / diagonal))
        if not scaling.spread < math.sqrt(limits.max):
            break
        rows = _row_sizes(scaling.operator(operator), generator)
        if space.largest(rows) < _SLACKENING * radius:
            return scaling
    return Scaling()


def spectral_radius(powers: Iterator[float], steps: int) -> float:
    """Estimate it from further `stretches`, of which large and small ones alternate in a first-order form."""
    *earlier, older, newer = itertools.islice(powers, steps)
    return math.sqrt(older) * math.sqrt(newer) or max([*earlier, older])


def _row_sizes(operator: Operator, generator: np.random.Generator) -> Reals:
    signs = (np.sign(operator.space.random(generator, operator.dtype)) for _ in range(_SAMPLES))
    return np.asarray(sum(abs(operator(each)) / _SAMPLES for each in signs))


def _for_sources(A: Explicit, time: float) -> Scaling:
    """Shrink the slow unknowns that only depend on each other, as a forcing term does. Balancing leaves those."""
    sizes = magnitudes(A)
    sources = time * (sizes @ np.ones(A.shape[0])) <= _SLOW
    for _ in range(_LONGEST_CHAIN):
        if not sources.any():
            return Scaling()
        drive = sizes @ sources.astype(float)
        driven = sources & (sizes @ (~sources).astype(float) > 0)
        if not driven.any():
            strength = time * float(np.hypot.reduce(drive[~sources], initial=0))
            if not _SLOW**2 < strength < math.sqrt(np.finfo(sizes.dtype).max):
                return Scaling()
            spread = math.ldexp(1.0, math.frexp(strength)[1])
            return Scaling(np.where(sources, 1 / spread, 1.0), spread)
        sources &= ~driven
    return Scaling()
