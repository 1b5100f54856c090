"""What the methods for the exponential have in common: each takes a state some way forward, a leg at a time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..aliases import Array, DType, Reals
from ..krylov.arnoldi import Arnoldi
from ..monitoring import Status
from ..operators.products import Operator
from ..parallel.space import Space
from ..session import Session
from ..validation import epsilon

# The error that a problem's conditioning excuses: this many roundings for each unit of |t A|, between two powers of
# the precision. In double precision those are 2e-12 and 9e-8.
_ROUNDINGS_PER_UNIT, _LEAST_EXCUSED, _MOST_EXCUSED = 30, 0.75, 0.45


class Snapshot(NamedTuple):
    """The solution ``state * exp(log) * 2**exponent``, of shape (n, k). Its factors may be out of range."""

    state: Array
    log: complex = 0.0
    exponent: int = 0


class Leg(NamedTuple):
    """A stretch of time that a method has covered."""

    until: float
    #: The solution at each of the `stations`.
    snapshots: Iterable[Snapshot]
    #: The relative error that the leg adds, rounding included, and the factor by which it may magnify earlier ones.
    error: float
    magnification: float
    #: Its length times the norm that the matrix has in good units.
    size: float


class Course(NamedTuple):
    """A march from 0 to ``sign * end``. Truncation may cost the relative error ``tolerance`` in all."""

    sign: float
    end: float
    tolerance: float


class Progress:
    """The products and the time of one call, through all the methods that it tries."""

    def __init__(self, session: Session, rtol: float, time: complex = 0.0) -> None:
        self.session, self.rtol, self.eps = session, rtol, epsilon(session.dtype)
        self.time, self.error = time, 0.0
        self._operators: list[Operator] = []
        self._iterations: list[Arnoldi] = []

    def stepping(self, arnoldi: Arnoldi) -> Arnoldi:
        """Return a decomposition whose steps will be reported in place of its products, of which it may take more."""
        self._iterations.append(arnoldi)
        return arnoldi

    def counted(self, operator: Operator) -> Operator:
        """Return an operator whose products will be reported."""
        self._operators.append(operator)
        return operator

    def report(self, error: float = 0.0, status: Status = Status.RUNNING) -> None:
        """Tell the monitors of the error so far, plus that of the leg under way."""
        if self.session.monitored:
            products = sum(operator.count for operator in self._operators)
            steps = products + sum(each.iterations - each.operator.count for each in self._iterations)
            self.session.report(steps, products, self.error + error, status, time=self.time)

    def excused(self, size: float, dtype: DType) -> float:
        """Return the error that rounding may cause in a well-posed problem of this size, solved in this type."""
        eps = epsilon(dtype)
        return max(self.eps**_LEAST_EXCUSED, min(_ROUNDINGS_PER_UNIT * eps * size, eps**_MOST_EXCUSED))


class Method:
    """A way to solve y' = A y, for up to ``width`` columns at once and in the precision of ``dtype``."""

    name: str

    def __init__(self, progress: Progress, dtype: DType, width: int = 1) -> None:
        self.dtype, self.width = dtype, width
        self._progress, self._session, self._space = progress, progress.session, progress.session.space
        self._eps = epsilon(dtype)

    def advance(self, course: Course, state: Array, now: float, times: Reals) -> Leg | None:
        """Go on from a state of moderate scale towards later times, or return None to give up."""
        raise NotImplementedError


def stations(times: Reals, now: float, until: float) -> Reals:
    """Return the times that a leg passes and its end, counted from its start."""
    passed = times[: times.searchsorted(until, "right")]
    return (passed if len(passed) and passed[-1] == until else np.append(passed, until)) - now


def column_norms(space: Space, blocks: Array) -> Reals:
    """Return the 2-norms of the columns of an array of shape (..., n, k) and of moderate scale."""
    if blocks.shape[-1] == 1:
        squares = np.vecdot(blocks.mT, blocks.mT).real
    else:
        parts = (blocks.real, blocks.imag) if blocks.dtype.kind == "c" else (blocks,)
        squares = sum(np.einsum("...ij,...ij->...j", part, part) for part in parts)
    return np.sqrt(space.ranks.sum(np.asarray(squares, np.float64)))


def worst_ratio(sizes: Reals, norms: Reals) -> float:
    """Return the largest quotient. Columns that are zero throughout do not count, and NaN counts as inf."""
    ratio = float(np.where(sizes == 0, 0, sizes / norms).max())
    return ratio if ratio >= 0 else np.inf
