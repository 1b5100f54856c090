"""What the course of the Ritz pairs from cycle to cycle tells about the next cycles."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_STALL_WINDOW = 25


class ConvergenceWatch:
    """Keeps the wanted Ritz values and their relative residuals after each cycle."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._sizes = np.empty(0)
        self._steps: list[int] = []
        # Digits that the residuals still lack: the most of any pair, and the mean.
        self._worst: list[float] = []
        self._mean: list[float] = []
        #: Whether the last cycle left the values as they were.
        self.values_settled = False

    def note(self, steps: int, values: NDArray[Any], residuals: NDArray[Any]) -> None:
        """Take in a cycle."""
        before, self._sizes = self._sizes, np.sort(abs(values))
        noise = self._tolerance**0.5 * self._sizes[-1]
        self.values_settled = len(before) == len(values) and bool((abs(before - self._sizes) <= noise).all())
        lacking = np.log10(np.maximum(residuals, self._tolerance)) - math.log10(self._tolerance)
        self._steps.append(steps)
        self._worst.append(float(lacking.max()))
        self._mean.append(float(lacking.mean()))

    @property
    def stalled(self) -> bool:
        """Whether many cycles have gained less than a digit."""
        if len(self._mean) <= _STALL_WINDOW:
            return False
        return min(self._mean[-_STALL_WINDOW:]) > min(self._mean[:-_STALL_WINDOW]) - 1

    def steps_to_go(self) -> float:
        """Forecast the steps to convergence from the rate of the last cycle."""
        if len(self._worst) < 2 or not 0 < self._worst[-1] < self._worst[-2]:
            return math.inf
        return 2 + (self._steps[-1] - self._steps[-2]) * self._worst[-1] / (self._worst[-2] - self._worst[-1])
