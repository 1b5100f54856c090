"""The work and the error of one call, through all the methods that it tries."""

from ..aliases import DType
from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..operators.products import Operator
from ..rounding import FEW_ROUNDINGS, epsilon
from ..session import Session

# The error that a problem's conditioning excuses: a few roundings for each unit of |t A|, between two powers of
# the precision. In double precision those are 2e-12 and 9e-8.
_LEAST_EXCUSED, _MOST_EXCUSED = 0.75, 0.45


class Progress:
    """What the monitors are told: ``time`` is the time reached, and ``error`` the estimate there."""

    def __init__(self, session: Session, rtol: float, time: complex = 0.0) -> None:
        self.session = session
        self.rtol = rtol
        self.eps = epsilon(session.dtype)
        self.time = time
        self.error = 0.0
        self._other_products = 0
        self._operators: list[Operator] = []
        self._iterations: list[Arnoldi] = []

    def stepping(self, arnoldi: Arnoldi) -> Arnoldi:
        """Return a decomposition whose steps will be reported in place of its products, of which it may take more."""
        self._iterations.append(arnoldi)
        return arnoldi

    def counted(self, operator: Operator) -> Operator:
        self._operators.append(operator)
        return operator

    def count(self, products: int) -> None:
        """Add products that no `counted` operator has made."""
        self._other_products += products

    def report(self, error: float = 0.0, status: Status = Status.RUNNING) -> None:
        """Tell the monitors of the error so far, plus that of the substep under way."""
        if self.session.monitored:
            products = self._other_products + sum(operator.count for operator in self._operators)
            steps = products + sum(each.iterations - each.operator.count for each in self._iterations)
            self.session.report(steps, products, self.error + error, status, time=self.time)

    def excused(self, size: float, dtype: DType) -> float:
        """Return the error that rounding may cause in a well-posed problem of this size, solved in this type."""
        eps = epsilon(dtype)
        return max(self.eps**_LEAST_EXCUSED, min(2 * FEW_ROUNDINGS * eps * size, eps**_MOST_EXCUSED))
