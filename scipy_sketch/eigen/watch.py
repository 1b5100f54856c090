"""What the course of the residuals tells about the steps to come."""

import bisect
import math


class ConvergenceWatch:
    """Keeps the digits that were still lacking at each look, from the first step of a search on."""

    def __init__(self, steps: int) -> None:
        self._origin = steps
        self._steps: list[int] = []
        self._lacking: list[float] = []
        self._least: list[float] = []

    def note(self, steps: int, lacking: float) -> None:
        """Take in a look."""
        self._steps.append(steps)
        self._lacking.append(lacking)
        self._least.append(min([*self._least[-1:], lacking]))

    @property
    def steps(self) -> int:
        """The steps up to the last look."""
        return self._steps[-1] - self._origin if self._steps else 0

    def stalled(self, steps: int) -> bool:
        """Tell whether this many of the latest steps have gained less than a digit."""
        then = bisect.bisect_right(self._steps, self._origin + self.steps - steps) - 1
        return then >= 0 and not self._least[-1] < self._least[then] - 1

    def steps_to_go(self) -> float:
        """Forecast the steps that remain from the latest rate."""
        if len(self._lacking) < 2 or not 0 < self._lacking[-1] < self._lacking[-2] < math.inf:
            return math.inf
        return (self._steps[-1] - self._steps[-2]) * self._lacking[-1] / (self._lacking[-2] - self._lacking[-1])
