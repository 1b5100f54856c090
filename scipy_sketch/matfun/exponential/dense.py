"""The whole exponential of a small matrix, by scaling and squaring (Moler and Van Loan, 1978).

No system is solved, so each entry errs by a rounding of the terms that make it.
"""

import math

import numpy as np

from ...aliases import Array, Explicit, Reals, Small
from ...validation import dense, double
from ..progress import Progress
from ..squaring import NEGLIGIBLE, ScalingAndSquaring, lengths
from .integrator import Integrator, Interval, Snapshot, Substep, worst_ratio

# Up to this norm of t A, no choice of units can have inflated it enough to matter.
_SMALL_NORM = 256


class DenseExponential(Integrator):
    """Serves all times from one sequence of squares."""

    name = "dense exponential"
    keeps_small_entries = True

    def __init__(self, progress: Progress, matrix: Explicit, width: int) -> None:
        super().__init__(progress, double(progress.session.dtype), width)
        self._matrix = dense(matrix).astype(double(matrix.dtype), copy=False)

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        with self._session.blas_threads():
            squaring = ScalingAndSquaring(interval.sign * self._matrix, interval.end, 1)
            half = squaring.power(squaring.levels - 1)
            states = (half @ (half @ state))[:, None] if len(times) == 1 else squaring.apply(times, state)
        # Roundings are independent, so each entry of a product errs by the root of its summed squared terms.
        squares = _squares(half)
        terms = np.sqrt(squares.sum(axis=0) @ (squares @ _squares(state)))
        norms = lengths(states[:, -1])
        cancellation = max(worst_ratio(terms, norms), worst_ratio(lengths(state), norms) * math.sqrt(NEGLIGIBLE), 1)
        if not cancellation * self._eps < 1:
            return None
        size = squaring.norm * interval.end
        error = self._eps * (1 + size) * cancellation
        if size > _SMALL_NORM:
            size = squaring.natural_norm(squaring.gains()) * interval.end
        return Substep(interval.end, map(Snapshot, states.swapaxes(0, 1)), error, 1.0, size)


def _squares(values: Small) -> Reals:
    return (values * values.conj()).real
