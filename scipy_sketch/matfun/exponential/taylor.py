"""Substeps by a shifted Taylor series, as by Al-Mohy and Higham (2011).

Its roundings are those of single products, so a diagonal scaling does not affect them.
"""

import math

import numpy as np

from ...aliases import Array, Reals
from ...operators.products import Operator
from ..progress import Progress
from .integrator import Interval, Snapshot, Substep, column_norms, output_times, worst_ratio
from .series import Room, Series, Sums
from .spectrum import OperatorSpectrum, Spectrum

# The size of a substep is its length times the spread of the matrix. Terms can reach exp(size), and must not overflow.
_LEAST_SIZE = 2.0
_FIRST_SIZE = 8.0
_MOST_SIZE = 200.0
# The ratio of the largest term to the sum that substeps aim at, and the one beyond which a substep is done again.
_AIMED_LOSS, _MOST_LOSS = 100.0, 3e3
# A shift that is this small against 1 / t saves no term.
_NEGLIGIBLE_SHIFT = 0.25
# The largest term is sought among every so many.
_STRIDE = 4


class TaylorSeries(Series):
    """Long substeps take the fewest terms for each unit of time, so they grow for as long as little cancels.

    ``spread`` bounds the norm of M - mean I, perhaps in a weighted norm, and ``end`` is the longest time. With
    ``is_plain`` the substeps stay short, and no series ends early. A part of the state that is faint now may be all
    that is left in the end, as when a pulse has been washed out, and only then is it sure to be right.
    """

    name = "Taylor series"

    def __init__(
        self,
        progress: Progress,
        spectrum: Spectrum | OperatorSpectrum,
        room: Room,
        spread: float,
        end: float,
        is_plain: bool,
    ) -> None:
        super().__init__(progress, spectrum, room)
        self.name = f"plain {self.name}" if is_plain else self.name
        self._is_plain = is_plain
        self._most_size = _FIRST_SIZE if is_plain else _MOST_SIZE
        #: For each column, the logarithm of how far its norm is below its peak, beyond what damps errors too.
        self._decay = np.zeros(1)
        self._shift = spectrum.mean if abs(spectrum.mean) * end > _NEGLIGIBLE_SHIFT else 0.0
        self._spread = max(spread + abs(spectrum.mean - self._shift), self._eps / end)
        # In the caller's units a term may be small only because the next is not yet in the large unknowns.
        self._watched = 1 if 2 * spread > spectrum.spread and not is_plain else min(4, room.terms)
        self._size = _FIRST_SIZE

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        operator, state = self._prepared(1.0, self._shift, state)
        self._size = self._size if now else _FIRST_SIZE
        while (until := self._end_of_substep(now, times, self._size / self._spread)) > now:
            offsets = output_times(times, now, until)
            size = (until - now) * self._spread
            totals, tail, loss = self._sum(interval, operator, state, offsets)
            stretch = math.log(_AIMED_LOSS) / math.log(max(loss, 2))
            self._size = min(max(size * min(stretch, 2), _LEAST_SIZE), self._most_size)
            if loss <= _MOST_LOSS or size <= _LEAST_SIZE * (1 + self._eps**0.5):
                logs = interval.sign * self._spectrum.factor * self._shift * offsets
                damping = self._spectrum.damping(interval.sign) * offsets[-1] - logs[-1].real
                magnification = self._magnification(state, totals[-1], damping, is_first=not now)
                return Substep(until, map(Snapshot, totals, logs), tail + self._eps * loss, magnification, size)
        return None

    def _magnification(self, before: Array, after: Array, damping: float, is_first: bool) -> float:
        """Return how the earlier errors have grown against the solution, if they decay only as every solution does."""
        old = 0.0 if is_first else self._decay
        falls = np.log(column_norms(self._space, before) / column_norms(self._space, after))
        self._decay = np.fmax(old + falls + damping, 0)
        return float(np.exp(self._decay.max() - np.max(old)))

    def _sum(self, interval: Interval, operator: Operator, state: Array, offsets: Reals) -> tuple[Array, float, float]:
        """Return the sums, and relative to the last of them the tail that is left out and the largest term."""
        length = float(offsets[-1])
        batch = self._room.terms
        size = length * self._spread
        floor = self._progress.eps / 2
        allowed = max(interval.tolerance * length / interval.end, floor)
        sums = Sums(self._space, state, operator.dtype, batch)
        shares = offsets[:, None] / length
        phases = np.array([(interval.sign * self._spectrum.factor) ** k for k in range(4)])
        # Past this order even a faint part of the state, which may come to dominate, is within the tolerance.
        sure = order_for(size, allowed)
        order = 0
        count = min(batch, max(sure + 1, self._watched))
        largest = np.zeros(1)
        term = state
        while True:
            for slot, k in enumerate(range(order, order + count)):
                term = _next_term(operator, term, length / k, sums.terms[slot]) if k else sums.terms[0]
            orders = np.arange(order, order + count)
            order = order + count
            sums.add(shares**orders * phases[orders % 4])
            sampled = column_norms(self._space, sums.terms[count - 1 :: -_STRIDE if self._watched == 1 else -1])
            largest = np.maximum(largest, sampled.max(axis=0))
            ratio = size / order
            if ratio < 1:
                last = sums.finished(-1)
                norms = column_norms(self._space, last[0])
                latest = sampled[0] if self._watched == 1 else sampled[: self._watched].max(axis=0)
                tail = worst_ratio(latest, norms) * (ratio / (1 - ratio) if self._watched == 1 else 1)
                if (tail <= allowed if order > sure else tail <= floor and not self._is_plain) or tail == math.inf:
                    totals = last if len(offsets) == 1 else sums.finished()
                    return totals, tail, max(worst_ratio(largest, norms), 1.0)
                to_go = math.ceil(math.log(allowed / tail, ratio)) if tail > allowed else 0
                count = min(batch, max(to_go, sure + 1 - order if self._is_plain else 2, 2, self._watched))


def _next_term(operator: Operator, term: Array, scale: float, out: Array) -> Array:
    operator.stream(term, lambda rows, image: np.multiply(image, scale, out=out[rows]))
    return out


def order_for(size: float, tolerance: float) -> int:
    """Return an order after which the terms of exp(size) sum to about a tolerance at most."""
    order = 1
    term = size
    while term * size > tolerance * (order + 1) or order < size:
        order += 1
        term *= size / order
    return order
