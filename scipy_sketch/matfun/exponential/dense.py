"""The whole exponential of a small matrix."""

import math

import numpy as np

from ...aliases import Array, Explicit, Reals, Small
from ...validation import dense, double
from ..ladder import NEGLIGIBLE, Ladder, lengths
from ..progress import Progress
from .method import Course, Leg, Method, Snapshot, worst_ratio

# Up to this norm of t A, no choice of units can have inflated it enough to matter.
_SMALL_NORM = 256


class Dense(Method):
    """Scaling and squaring, with all times from one ladder of squares."""

    name = "dense exponential"
    keeps_small_entries = True

    def __init__(self, progress: Progress, matrix: Explicit, width: int) -> None:
        super().__init__(progress, double(progress.session.dtype), width)
        self._matrix = dense(matrix).astype(double(matrix.dtype), copy=False)

    def advance(self, course: Course, state: Array, now: float, times: Reals) -> Leg | None:
        with self._session.blas_threads():
            ladder = Ladder(course.sign * self._matrix, course.end, 1)
            half = ladder.rung(ladder.levels - 1)
            states = (half @ (half @ state))[:, None] if len(times) == 1 else ladder.apply(times, state)
        # Roundings are independent, so each entry of a product errs by the root of its summed squared terms.
        squares = _squares(half)
        terms = np.sqrt(squares.sum(axis=0) @ (squares @ _squares(state)))
        norms = lengths(states[:, -1])
        cancellation = max(worst_ratio(terms, norms), worst_ratio(lengths(state), norms) * math.sqrt(NEGLIGIBLE), 1)
        if not cancellation * self._eps < 1:
            return None
        size = ladder.norm * course.end
        error = self._eps * (1 + size) * cancellation
        if size > _SMALL_NORM:
            size = ladder.natural_norm(ladder.gains()) * course.end
        return Leg(course.end, map(Snapshot, states.swapaxes(0, 1)), error, 1.0, size)


def _squares(values: Small) -> Reals:
    return (values * values.conj()).real
