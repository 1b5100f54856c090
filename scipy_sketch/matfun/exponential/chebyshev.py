"""Substeps by a Chebyshev series (Tal-Ezer and Kosloff, 1984), if the field of values is a segment or a flat ellipse.

On it no term is large, and the terms are measured as they come, so a wrong bound shows before it does harm.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, Reals
from ...operators.chebyshev import next_term
from ...operators.products import Operator
from ..progress import Progress
from .ellipse import Ellipse
from .integrator import Interval, Snapshot, Substep, column_norms, output_times, worst_ratio
from .series import Room, Series, Sums
from .spectrum import Spectrum

# The error of the series is relative to the largest value of the exponential on the ellipse, or to its largest term.
# The loss of a substep is the factor by which the result falls short of that. Shortened substeps aim at the first of
# these losses, and rtol allows for the second.
_AIMED_LOSS, _EXPECTED_LOSS = 30.0, 1e3
# Coefficients are made ready down to this share of the tolerance, for terms that outgrow the ellipse.
_RESERVE = 1e-30
# The logarithm of the growth of the terms, and the size of the table of coefficients, that one substep may reach.
_MOST_GROWTH = 200
_MOST_COEFFICIENTS = 2**22


class Summed(NamedTuple):
    """The sums of a substep. The other fields are relative to the last of them."""

    totals: Array
    #: The start times the largest value of the exponential on the ellipse, and the sum of the largest terms.
    bound: float
    peak: float


class ChebyshevSeries(Series):
    """Tries the whole interval as one substep, and shorter ones if too much cancels.

    ``ellipses`` hold the spectrum of M, each more surely than the one before. The method gives up when the rest of a
    interval would take more than ``budget`` terms.
    """

    name = "Chebyshev series"

    def __init__(
        self, progress: Progress, spectrum: Spectrum, room: Room, ellipses: list[Ellipse], budget: float
    ) -> None:
        super().__init__(progress, spectrum, room)
        self._ellipses = ellipses
        self._budget = budget
        self._longest = math.inf

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        self._longest = self._longest if now else math.inf
        tolerance = max(interval.tolerance / _EXPECTED_LOSS, self._progress.eps / 4)
        while (until := self._end_of_substep(now, times, self._longest)) > now and not self._session.stopped:
            offsets = output_times(times, now, until)
            length = until - now
            ellipse = self._ellipses[0].times(interval.sign * self._spectrum.factor * length)
            count = ellipse.terms(tolerance)
            if count * max((interval.end - now) / self._longest, 1) > self._budget:
                break
            if count * ellipse.roundness > _MOST_GROWTH or count * len(offsets) > _MOST_COEFFICIENTS:
                self._longest = length * 0.7
                continue
            operator, state = self._prepared(2 / self._ellipses[0].half, self._ellipses[0].centre, state)
            totals, bound, peak = self._sum(operator, state, ellipse, offsets / length, tolerance)
            loss = max(bound, peak)
            size = abs(ellipse.half) * math.cosh(ellipse.roundness)
            error = tolerance * bound + self._eps * math.sqrt(count) * loss
            # Unless the eigenvectors are orthogonal, what decays can leave its errors behind.
            magnification = max(bound, 1) if ellipse.roundness else 1.0
            allowed = max(self._progress.rtol, self._progress.excused(size / length * interval.end, self.dtype))
            is_good = self._progress.error * magnification + error <= allowed
            if not is_good and ellipse.roundness and not peak > _AIMED_LOSS * bound:
                break
            if is_good or loss <= _AIMED_LOSS:
                self._adapt(length, peak / bound if ellipse.roundness else loss)
                logs = (ellipse.centre + abs(ellipse.half.real)) * (offsets / length)
                return Substep(until, map(Snapshot, totals, logs), error, magnification, size)
            if len(self._ellipses) > 1 and not peak < _AIMED_LOSS * bound:
                self._ellipses = self._ellipses[1:]
            else:
                self._longest = length * min(_stretch(loss), 0.5)
        return None

    def _adapt(self, length: float, loss: float) -> None:
        if self._longest < math.inf:
            self._longest = max(self._longest if loss <= _AIMED_LOSS else 0, length * min(_stretch(loss), 2))

    def _sum(self, operator: Operator, state: Array, ellipse: Ellipse, shares: Reals, tolerance: float) -> Summed:
        """Sum as many terms as the ellipse needs, and more while they are not small."""
        least = ellipse.terms(tolerance)
        weights = ellipse.coefficients(shares, ellipse.terms(tolerance * _RESERVE))
        batch = min(self._room.terms, max(least, 3))
        most = weights.shape[1]
        sums = Sums(self._space, state, operator.dtype, batch)
        peak = np.zeros(1)
        done = 0
        terms = sums.terms
        bound = math.exp(ellipse.overhang) * column_norms(self._space, terms[0])
        while done < most and not self._session.stopped:
            slot = done % batch
            first = done
            done = min(done - slot + batch, least if done < least else most)
            for k in range(max(first, 1), done):
                next_term(operator, terms[(k - 1) % batch], terms[(k - 2) % batch] if k > 1 else None, terms[k % batch])
            sums.add(weights[:, first:done], slot)
            latest = abs(weights[-1, done - 1]) * column_norms(self._space, terms[(done - 1) % batch])
            peak = np.maximum(peak, latest)
            tail = worst_ratio(latest, bound)
            self._progress.report(min(tail, 1.0))
            if done >= least and tail <= 4 * tolerance:
                totals = sums.finished()
                norms = column_norms(self._space, totals[-1])
                return Summed(totals, worst_ratio(bound, norms), worst_ratio(math.sqrt(least) * peak, norms))
            if tail * self._eps > 1:
                break
        return Summed(state, 1.0, 1 / self._eps**2)


def _stretch(loss: float) -> float:
    """Return the factor on a substep's length that brings its loss to the one aimed at."""
    return math.log(_AIMED_LOSS) / math.log(min(max(loss, 2), 1e30))
