"""Legs by a Chebyshev series, for a matrix whose spectrum lies on a segment and whose eigenvectors are orthogonal."""

import math

import numpy as np
from scipy import fft

from ..aliases import Array, Reals, Small
from ..operators.chebyshev import next_term
from ..operators.products import Operator
from .method import Course, Leg, Progress, Snapshot, column_norms, stations, worst_ratio
from .series import Room, Series, Sums
from .survey import Segment, Survey

# The error of the series is relative to the largest value of the exponential on the segment. The loss of a leg is
# the factor by which the result falls short of that. Shortened legs aim at the first, and rtol allows for the second.
_AIMED_LOSS, _EXPECTED_LOSS = 30.0, 1e3
# Terms that grow by more than this show that the spectrum leaves the segment.
_MOST_GROWTH = 4.0
# The table of coefficients is dense work of its own, and must not outgrow the vectors' memory.
_MOST_COEFFICIENTS = 2**21
# The logarithms of the radii of the Bernstein ellipses on which the coefficients are bounded.
_ELLIPSES = np.geomspace(1e-7, 40, 160)
_SINH = np.sinh(_ELLIPSES)


class Chebyshev(Series):
    """Tries the whole course as one leg, and shorter ones if the result decays too far.

    ``segments`` hold the spectrum of M, the last of them for sure. The method gives up when the rest of a course
    would take more than ``budget`` terms.
    """

    name = "Chebyshev series"

    def __init__(self, progress: Progress, survey: Survey, room: Room, segments: list[Segment], budget: float) -> None:
        super().__init__(progress, survey, room)
        self._segments, self._budget, self._longest = segments, budget, math.inf

    def advance(self, course: Course, state: Array, now: float, times: Reals) -> Leg | None:
        self._longest = self._longest if now else math.inf
        tolerance = max(course.tolerance / _EXPECTED_LOSS, self._progress.eps / 4)
        while (until := self._end_of_leg(now, times, self._longest)) > now and not self._session.stopped:
            (centre, half), offsets = self._segments[0], stations(times, now, until)
            rate, length = course.sign * self._survey.factor, until - now
            count = term_count(rate * half * length, tolerance)
            if count * max((course.end - now) / self._longest, 1) > self._budget:
                break
            if count * len(offsets) > _MOST_COEFFICIENTS:
                self._longest = length / 2
                continue
            operator, state = self._prepared(2 / half, centre, state)
            totals, growth, loss = self._sum(operator, state, coefficients(rate * half * offsets, count))
            if growth > _MOST_GROWTH and len(self._segments) > 1:
                self._segments = self._segments[1:]
                continue
            error = (tolerance + self._eps * math.sqrt(count)) * growth * loss
            allowed = max(self._progress.rtol, self._progress.excused(abs(half) * course.end, self.dtype))
            if loss * growth > _AIMED_LOSS or self._longest < math.inf:
                self._longest = length * min(math.log(_AIMED_LOSS) / math.log(min(max(loss * growth, 2), 1e300)), 4)
            if self._progress.error + error <= allowed or loss * growth <= _AIMED_LOSS:
                logs = (rate * centre + abs((rate * half).real)) * offsets
                return Leg(until, map(Snapshot, totals, logs), error, 1.0, abs(half) * length)
            self._longest = min(self._longest, length / 2)
        return None

    def _sum(self, operator: Operator, state: Array, weights: Small) -> tuple[Array, float, float]:
        """Return the sums, the growth of the terms, and the loss."""
        count, batch = weights.shape[1], min(self._room.terms, weights.shape[1])
        sums, growth = Sums(self._space, state, operator.dtype, batch), 1.0
        terms, norms = sums.terms, column_norms(self._space, sums.terms[0])
        for first in range(0, count, batch):
            last = min(first + batch, count) - 1
            for k in range(max(first, 1), last + 1):
                next_term(operator, terms[(k - 1) % batch], terms[(k - 2) % batch] if k > 1 else None, terms[k % batch])
            sums.add(weights[:, first : last + 1])
            growth = max(growth, worst_ratio(column_norms(self._space, terms[last % batch]), norms))
            self._progress.report(abs(weights[-1, last]))
            if self._session.stopped or growth * self._eps > 1:
                return sums.totals, 1.0 if self._session.stopped else growth, math.inf
        return sums.totals, growth, worst_ratio(norms, column_norms(self._space, sums.totals[-1]))


def term_count(z: complex, tolerance: float) -> int:
    """Return how many terms bring exp(z x - |Re z|) within a tolerance on [-1, 1], by Bernstein's bound."""
    # The largest real part of z x on an ellipse is hypot(Re z cosh, Im z sinh); this is its excess over |Re z|.
    real = abs(z.real)
    rise = abs(z) * _SINH
    excess = rise * (rise / (np.hypot(rise, real) + real)) if z else 0.0
    return max(math.ceil(min(np.nanmin((excess + math.log(2 / tolerance)) / _ELLIPSES), 1e300)), 2)


def coefficients(z: Small, count: int) -> Small:
    """Return those of exp(z x - |Re z|) for each z on one ray, by interpolation at Chebyshev points."""
    points = fft.next_fast_len(count + count // 8)
    angles, z = (np.arange(points) + 0.5) * (np.pi / points), z[:, None]
    # This form of |Re z| (x - 1) keeps its digits near x = 1, where the function is large.
    exponents = -2 * abs(z.real) * np.sin(angles / 2) ** 2
    side = -1.0 if z[-1].real < 0 else 1.0
    if z[-1].imag:
        exponents = exponents + 1j * side * z.imag * np.cos(angles)
    weights = fft.dct(np.exp(exponents))[:, :count] / points
    weights[:, 0] /= 2
    weights[:, 1::2] *= side
    return weights
