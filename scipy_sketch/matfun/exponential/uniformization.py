"""Substeps for a generator of a Markov chain, by Jensen's uniformization (1953).

With a rate λ that no state's exceeds, P = I + A / λ has no negative entry, and exp(t A) is the sum of its powers with
the Poisson weights of mean λ t. From a start that is not negative nothing cancels, so every entry keeps its digits.
"""

import math

import numpy as np

from ...aliases import Array, Explicit, Reals
from ...operators.entries import affine, column_sums, entries, row_sums
from ...operators.products import bind
from ...rounding import FEW_ROUNDINGS, epsilon
from ...validation import double, working_dtype
from ..progress import Progress
from .integrator import Interval, Snapshot, Substep, output_times
from .series import Room, Series, Sums
from .spectrum import Spectrum

#: The most jumps that a substep may expect, which bounds its table of weights.
_MOST_JUMPS = 20_000
#: The logarithm of the least weight that double precision holds, with some room for the products.
_UNDERFLOW = -690.0


def uniformized(A: Explicit) -> tuple[Explicit, float] | None:
    """Return P and λ if a real A is a generator, by rows or by columns. It may lose mass, but not make any."""
    rate = -float(A.diagonal().real.min(initial=0))
    if A.dtype.kind == "c" or not 0 < rate < math.inf:
        return None
    P = affine(A if A.dtype == double(A.dtype) else A.astype(float), 1 / rate, -rate)
    gain = min(row_sums(P).max(), column_sums(P).max())
    is_stochastic = entries(P).min(initial=0) >= 0 and gain <= 1 + FEW_ROUNDINGS * epsilon(working_dtype(A.dtype))
    return (P, rate) if is_stochastic else None


def most_terms(jumps: float) -> int:
    """Return the terms that reach every entry which is in range, or as far as SciPy's series does if that is less."""
    return math.ceil(min(jumps + math.sqrt(-2 * _UNDERFLOW * jumps) - _UNDERFLOW / 2, 5 * jumps + 30))


class Uniformization(Series):
    """Adds terms until no entry of any sum changes, or there are `most_terms`."""

    name = "uniformization"
    keeps_small_entries = True

    def __init__(self, progress: Progress, spectrum: Spectrum, room: Room, P: Explicit, rate: float) -> None:
        super().__init__(progress, spectrum, room)
        self._P = progress.counted(bind(P, self._space, float, "A"))
        self._rate = rate

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        until = self._end_of_substep(now, times, _MOST_JUMPS / self._rate)
        jumps = self._rate * output_times(times, now, until)
        weights = _poisson(jumps, most_terms(jumps[-1]))
        tails = np.cumsum(weights[:, ::-1], axis=1)[:, ::-1]
        batch = self._room.terms
        count = weights.shape[1]
        masses = state.sum(axis=0)
        sums = Sums(self._space, state, self._P.dtype, batch)
        for first in range(0, count, batch):
            done = min(first + batch, count)
            for k in range(max(first, 1), done):
                self._P.stream(sums.terms[(k - 1) % batch], sums.terms[k % batch].__setitem__)
            sums.add(weights[:, first:done])
            self._progress.report(tails[-1, done - 1])
            if self._session.stopped:
                return None
            # No entry of a term exceeds the mass of the start.
            left = tails[:, done - 1, None] * masses
            if tails[-1, done - 1] < self._eps and (left <= self._eps * sums.finished().min(axis=1)).all():
                break
        totals = sums.finished()
        if (totals[-1].max(axis=0) < math.exp(_UNDERFLOW) / self._eps * masses).any():
            return None  # so much mass is lost that the terms which mattered have underflowed
        return Substep(until, map(Snapshot, totals), self._eps * (1 + jumps[-1]), 1.0, jumps[-1])


def _poisson(means: Reals, count: int) -> Reals:
    """Return a row of weights for each mean. Summed outwards from the mode, their logarithms do not cancel."""
    steps = np.log(means[:, None] / np.arange(1, count))
    logs = np.zeros((len(means), count))
    logs[:, 1:] = np.cumsum(np.minimum(steps, 0), axis=1)
    logs[:, :-1] -= np.cumsum(np.maximum(steps, 0)[:, ::-1], axis=1)[:, ::-1]
    weights = np.exp(logs)
    return weights / weights.sum(axis=1, keepdims=True)
