"""What the course of the residuals tells about the steps to come."""

import math

import numpy as np

from ..aliases import Reals


class ConvergenceWatch:
    """Keeps the digits that the wanted pairs lacked at each look: the most of any pair, and the mean."""

    def __init__(self) -> None:
        self._steps: list[int] = []
        self.worst: list[float] = []
        self._mean: list[float] = []

    def note(self, steps: int, shortfalls: Reals) -> None:
        """Take in the residuals over their targets."""
        lacking = np.log10(np.fmax(shortfalls, 1)).tolist()
        self._steps.append(steps)
        self.worst.append(max(lacking))
        self._mean.append(sum(lacking) / len(lacking))

    def stalled(self, looks: int) -> bool:
        """Tell whether this many looks have gained less than a digit."""
        return len(self._mean) > looks and min(self._mean[-looks:]) > min(self._mean[:-looks]) - 1

    def steps_to_go(self) -> float:
        """Forecast the steps to convergence from the latest rate."""
        if len(self.worst) < 2 or not 0 < self.worst[-1] < self.worst[-2] < math.inf:
            return math.inf
        return (self._steps[-1] - self._steps[-2]) * self.worst[-1] / (self.worst[-2] - self.worst[-1])
