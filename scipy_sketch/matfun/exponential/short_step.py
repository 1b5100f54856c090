"""One step so short that its Taylor polynomial can be fixed beforehand, and nothing needs to be measured."""

import math

import numpy as np

from ...aliases import Array, Explicit, Reals
from ...operators.products import bind
from ...validation import double
from ..progress import Progress
from .method import Course, Leg, Method, Snapshot
from .taylor import order_for


class ShortStep(Method):
    """Horner's scheme, for a single time at which t A has the small norm ``size``."""

    name = "Taylor polynomial"

    def __init__(self, progress: Progress, matrix: Explicit, size: float, width: int) -> None:
        super().__init__(progress, double(progress.session.dtype), width)
        self._operator, self._size = progress.counted(bind(matrix, self._space, self.dtype, "A")), size
        self.keeps_small_entries = progress.eps == self._eps  # its order is then that of SciPy's series

    def advance(self, course: Course, state: Array, now: float, times: Reals) -> Leg | None:
        # The result is at least exp(-size) times the start, and no term is more than exp(size) times that.
        decay, time = math.exp(self._size), course.sign * course.end
        tolerance = max(course.tolerance, self._progress.eps / 2)
        total = state = np.ascontiguousarray(state, self.dtype)
        for k in range(order_for(self._size, tolerance / decay), 0, -1):
            total = self._operator(total)
            total *= time / k
            total += state
        return Leg(course.end, [Snapshot(total)], tolerance + self._eps * decay**2, 1.0, self._size)
