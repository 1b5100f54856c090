"""The time that each rung has taken and the pace that it has kept, counted in work and never by a clock."""

import math

from ...history import ConvergenceHistory, digits_to_go
from ...operators.products import Operator
from ..meter import Meter
from .plan import Experience, Plan, Rung, forecast_is_due

#: The first steps clear the rough part of a residual, at a pace that says nothing of the rest.
_ROUGH_STEPS = 2


class Account:
    """That of one call. ``spent`` may begin with the time of earlier ones, and ``stay`` is since the last move."""

    def __init__(self, spent: float) -> None:
        self.experiences: dict[Rung, Experience] = {}
        self.spent = spent
        self.stay = 0.0

    def charge(self, rung: Rung, time: float, **news: float) -> None:
        """Book some time, and change other fields of the rung's `Experience`."""
        self.spent += time
        self.stay += time
        earlier = self.experiences.get(rung, Experience())
        self.experiences[rung] = earlier._replace(time=earlier.time + time, **news)  # type: ignore[arg-type]


class Watch:
    """Follows the steps of one correction on a rung, and now and then asks the plan whether to move.

    Each product with A comes with an ``application`` of the preconditioner, and some digits are wanted ``later``.
    """

    def __init__(
        self,
        plan: Plan,
        account: Account,
        rung: Rung,
        A: Operator,
        application: float,
        meter: Meter,
        later: float,
    ) -> None:
        self._plan, self._account, self._rung, self._A = plan, account, rung, A
        self._application, self._meter, self._later = application, meter, later
        self._history = ConvergenceHistory()
        self._steps = 0
        self._products = A.count
        #: The residual norm at which the correction is done.
        self.tolerance = 0.0
        self.successor: Rung | None = None

    def step(self, estimate: float, steady: float | None = None) -> bool:
        """Take in the residual norm of a step, and a steadier one if that jumps about. Tell whether to stop."""
        self._steps += 1
        if self._meter.step(estimate):
            return True
        account, history = self._account, self._history
        steady = estimate if steady is None else steady
        if not history and self._steps == _ROUGH_STEPS:
            history.note(self.settle(), digits_to_go(steady, self.tolerance))
        elif history and forecast_is_due(self._steps, self._A.count - self._products):
            digits = digits_to_go(steady, self.tolerance)
            history.note(history.steps + self.settle(), digits)
            rate = max(history.recent_rate(), history.rate(2))  # one span may have gone into fitting a polynomial
            account.charge(self._rung, 0, pace=1 / rate if rate else math.inf)
            # If a residual only jumps about, its steady norm sinks below any tolerance while the solve is not done.
            to_go = max(digits, min(digits_to_go(estimate, self.tolerance), 1), 0) + self._later
            self.successor = self._plan.successor(self._rung, account.experiences, account.spent, account.stay, to_go)
        return self.successor is not None

    def settle(self) -> float:
        """Book the steps since the last forecast, and return their time."""
        products = self._A.count - self._products
        time = self._plan.time(self._rung, self._steps, products, self._application)
        self._account.charge(self._rung, time)
        self._products += products
        self._steps = 0
        return time
