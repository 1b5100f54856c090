"""Substeps in Krylov spaces of (A - pole I)⁻¹ (van den Eshof and Hochbruck, 2006).

The inverse maps all fast decay to near zero, so the work does not depend on how stiff A is.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...aliases import Array, Explicit, Reals, Small
from ...krylov.arnoldi import Arnoldi
from ...linsolve.inverter import InverseMaker
from ...operators.entries import magnitudes, row_sums
from ...operators.products import Operator
from ...orthogonalization.basis import Purpose
from ...orthogonalization.cgs2 import TwiceClassicalBasis
from ...validation import double
from ..progress import Progress
from ..squaring import ScalingAndSquaring
from .integrator import Integrator, Interval, Substep, output_times
from .polynomial_krylov import snapshots

#: One pole serves times that differ by up to this factor.
SPAN = 16
# The pole times a typical time. It suits full accuracy, and the work hardly depends on it.
_POLE = 20
_FIRST_CHECK = 12
_LEAST_GAP = 4
# An inverse sets a mode well apart from the real axis if that turns at up to this multiple of the pole.
_SEEN = 2
# The changes between approximations only sample the error, so they must reach this whatever rtol is. Rounding
# keeps them above the second value.
_LOOSEST, _TIGHTEST = 1e-7, 1e-13
# No start vector can bring a factor with a lower logarithm back into range.
_UNDERFLOW = -1500


def witnesses(frequency: float, pole: float) -> int:
    """Return how many larger poles it takes until one sees modes of a frequency."""
    return math.ceil(math.log(max(frequency / (_SEEN * abs(pole)), 1), SPAN))


def pole_for(shortest: float, longest: float) -> float:
    """Return the pole that serves the times between two."""
    return _POLE / math.sqrt(shortest) / math.sqrt(longest)


class Approximation(NamedTuple):
    """The solution at some times, as columns of coordinates times ``exp(logs)``."""

    coordinates: Small
    logs: Reals
    #: The factor by which a relative error may grow during the substep.
    magnification: float


class ShiftInvert(Integrator):
    """Extends the space until two approximations agree, and gives up if it is full before.

    An inverse cannot tell a mode that turns much faster than its pole from one that has died out. So up to
    ``frequency``, the fastest that there may be, spaces with ever larger poles must agree with it at early times.

    With ``keeps_factors``, the factorization for every pole is kept for the columns to come.
    """

    name = "shift-and-invert Krylov exponential"

    def __init__(
        self,
        progress: Progress,
        matrix: Explicit,
        inverter: InverseMaker,
        capacity: int,
        keeps_factors: bool,
        frequency: float,
    ) -> None:
        super().__init__(progress, double(progress.session.dtype))
        self._sizes = magnitudes(matrix)
        self._inverter = inverter
        self._keeps_factors = keeps_factors
        self._basis = TwiceClassicalBasis(self._session.basis_spec(capacity, Purpose.PROJECTION, dtype=self.dtype))
        self._norm = float(row_sums(matrix).max())
        self._frequency = frequency
        self._inverses: dict[float, Operator] = {}

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        # What is too fast for the time that has passed has died out, so shorter offsets need no pole of their own.
        shortest = max(times[0] - now, now)
        until = float(times[times.searchsorted(now + SPAN * shortest, "right") - 1])
        offsets = output_times(times, now, until)
        pole = interval.sign * pole_for(min(shortest, offsets[-1]), offsets[-1])
        try:
            arnoldi, first, change, doubt = self._witnessed(interval, state, pole, offsets)
        except (la.LinAlgError, MemoryError):
            return None
        found = _approximation(arnoldi, interval.sign, pole, offsets) if change < math.inf else None
        if found is None:
            return None
        factor = arnoldi.basis.factor()
        self.seen_error = max(self.seen_error, doubt)
        # Rounding the entries of A moves the rates of the slow modes, by about eps ‖|A| |y|‖ for a unit y.
        last = abs(arnoldi.combine(found.coordinates[:, -1] / la.norm(found.coordinates[:, -1]), factor))
        drift = offsets[-1] * self._space.norm(self._sizes @ last)
        error = 0.0 if found.logs[0] < _UNDERFLOW else change + self._eps * (drift + found.magnification)
        results = snapshots(arnoldi, first * found.coordinates, factor, found.logs)
        return Substep(until, results, error + doubt, max(found.magnification, 1), self._norm * offsets[-1])

    def _witnessed(
        self, interval: Interval, state: Array, pole: float, offsets: Reals
    ) -> tuple[Arnoldi, complex, float, float]:
        """Build the spaces from the largest pole down to this one, each of which meets the one before at one time.

        Returns the last with the coefficient of its start, its last change, and the most by which any two differ.
        """
        count = witnesses(self._frequency, pole)
        doubt = 0.0
        witness: Array | None = None
        for level in range(count, -1, -1):
            own = pole * SPAN**level
            meetings = _POLE / abs(own) * np.array([SPAN**-0.5, SPAN**0.5])
            served = meetings if level else [*offsets[[0, len(offsets) // 2, -1]], *meetings[: bool(count)]]
            arnoldi = Arnoldi(self._inverse(own), self._basis)
            first = arnoldi.start([state[:, 0].astype(self.dtype, copy=False)]).item()
            change = self._grow(arnoldi, interval, own, np.unique(served))
            if count and doubt < 1:
                found = _approximation(arnoldi, interval.sign, own, meetings[: 1 + bool(level)])
                if found is None or change == math.inf:
                    doubt = 1.0
                    continue
                early, *late = arnoldi.combine(first * found.coordinates * np.exp(found.logs), arnoldi.basis.factor())
                if witness is not None:
                    doubt = max(doubt, self._space.norm(early - witness) / (self._space.norm(witness) or 1.0))
                witness = late[0] if late else None
        return arnoldi, first, change, min(doubt, 1.0)

    def _grow(self, arnoldi: Arnoldi, interval: Interval, pole: float, offsets: Reals) -> float:
        """Return the last relative change, or inf if the approximations do not settle."""
        wanted = min(max(interval.tolerance, self._progress.eps, _TIGHTEST), _LOOSEST)
        steps = _FIRST_CHECK
        previous = None
        change = math.inf
        while arnoldi.can_step and not self._session.stopped:
            arnoldi.expand(steps)
            if arnoldi.invariant:
                return 0.0
            latest = _approximation(arnoldi, interval.sign, pole, offsets)
            earlier = change
            change = _change(previous, latest) if previous and latest else math.inf
            self._progress.report(min(change, 1.0))
            if change <= wanted or earlier / 2 < change <= wanted * 100:
                return change
            steps = steps + max(_LEAST_GAP, steps // 6)
            previous = latest
        return math.inf

    def _inverse(self, pole: float) -> Operator:
        if pole not in self._inverses:
            if not self._keeps_factors:
                self._inverses.clear()
            with self._session.blas_threads():
                factors = self._inverter.invert(pole)
            self._session.note_method(factors.method)
            self._inverses[pole] = self._progress.counted(factors.operator(self._space, self.dtype))
        return self._inverses[pole]


def _approximation(arnoldi: Arnoldi, sign: float, pole: float, offsets: Reals) -> Approximation | None:
    """Exponentiate pole I + L⁻¹. In Schur form, its huge rates leave the slow ones their digits."""
    projection = arnoldi.L[: arnoldi.steps]
    T, U = la.schur(projection, check_finite=False)
    if T.diagonal(-1).any():
        T, U = la.rsf2csf(T, U, check_finite=False)
    inverse, singular = la.get_lapack_funcs("trtri", (T,))(T)
    if singular or not np.isfinite(inverse).all():
        return None
    slowest = float((sign * inverse.diagonal().real).max())
    squaring = ScalingAndSquaring(sign * inverse - slowest * np.eye(len(T)), float(offsets[-1]), 1)
    start = U[:1].conj().T
    coordinates = U @ squaring.apply(offsets, start)[:, :, 0]
    if not (np.isfinite(coordinates).all() and coordinates[:, -1].any()):
        return None
    half = squaring.power(squaring.levels - 1)
    peak = max(squaring.gains(squaring.levels)[0], squaring.gains(squaring.levels - 1)[0] * la.norm(half @ start))
    coordinates = coordinates if projection.dtype.kind == "c" else coordinates.real
    return Approximation(coordinates, (sign * pole + slowest) * offsets, float(peak / la.norm(coordinates[:, -1])))


def _change(older: Approximation, newer: Approximation) -> float:
    difference = newer.coordinates.copy()
    difference[: len(older.coordinates)] -= older.coordinates * np.exp(older.logs - newer.logs)
    changes = np.linalg.norm(difference, axis=0) / np.linalg.norm(newer.coordinates, axis=0)
    return float(np.where(np.maximum(older.logs, newer.logs) < _UNDERFLOW, 0, changes).max())
