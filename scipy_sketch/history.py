"""The one record of how an iteration converges: its rate, the steps to go, and whether it has stalled."""

import bisect
import math


def digits_to_go(error: float, goal: float) -> float:
    """Return the decimal digits by which an error misses a goal: negative if it is met, and inf for NaN."""
    if not (error < math.inf and goal > 0):
        return math.inf
    return math.log10(error) - math.log10(goal) if error else -math.inf


class ConvergenceHistory:
    """The digits that were still to go at each test of convergence."""

    def __init__(self) -> None:
        self._steps: list[float] = []
        self._digits: list[float] = []
        self._least: list[float] = []

    def __len__(self) -> int:
        return len(self._steps)

    def note(self, steps: float, digits: float) -> None:
        """Take in a test after this many steps. It replaces an earlier one after as many."""
        if self._steps and self._steps[-1] == steps:
            del self._steps[-1], self._digits[-1], self._least[-1]
        self._steps.append(steps)
        self._digits.append(digits)
        self._least.append(min([*self._least[-1:], digits]))

    @property
    def steps(self) -> float:
        return self._steps[-1] if self._steps else 0

    def rate(self, tests: int = 1) -> float:
        """Return the digits gained in a step since some tests ago, or zero if there is no gain to be seen."""
        if not 0 < tests < len(self):
            return 0.0
        gain = self._digits[-1 - tests] - self._digits[-1]
        return gain / (self._steps[-1] - self._steps[-1 - tests]) if 0 < gain < math.inf else 0.0

    def recent_rate(self) -> float:
        """Return the latest rate, or that of the latter half if it is better: errors do not fall steadily."""
        return max(self.rate(), self.rate(len(self) // 2))

    def steps_to_go(self) -> float:
        """Forecast by the recent rate."""
        if self._digits and self._digits[-1] <= 0:
            return 0.0
        rate = self.recent_rate()
        return self._digits[-1] / rate if rate else math.inf

    def has_stalled(self, steps: float, digits: float = 1.0) -> bool:
        """Tell whether this many of the latest steps have gained less than some digits on the best before them."""
        then = bisect.bisect_right(self._steps, self.steps - steps) - 1
        return then >= 0 and not self._least[-1] < self._least[then] - digits
