"""Which method serves an interval, how large its slices are, and how fast a search from an end grows."""

import enum
import functools
import math
from collections.abc import Iterator

import numpy as np

from ... import costs
from ...aliases import Reals
from ...errors import fits_in_memory, require_memory
from ...krylov.starts import Certify
from ...operators.inverses import Factorizer, Forecast
from ...plan import affordable_vectors, forced_method
from ...rounding import MANY_ROUNDINGS, epsilon
from ...session import Session
from ..attempt import DENSE
from ..davidson.plan import DAVIDSON, DavidsonPlan, Offer
from ..ends import typical_value
from ..iteration import Work
from ..plan import lapack_bytes, may_take_shortcuts
from ..request import Request
from .survey import Survey, survey


class Method(enum.StrEnum):
    """By its name in `History.plan`."""

    LAPACK = DENSE
    MULTIGRID = DAVIDSON
    SLICES = "slices counted by inertia"
    GROWTH = "ever more pairs"


#: The exponent of Weyl's law in a solid: how the number of modes grows with the eigenvalue.
_WEYL = 1.5
#: The least and the most that the number of pairs is multiplied by.
_GROWTH = 1.25, 3


class Plan:
    """It changes nothing, but may take the products of a survey."""

    def __init__(self, session: Session, request: Request, work: Work) -> None:
        self._session, self._request, self._traits, self._work = session, request, session.traits, work
        self._n = session.space.dimension
        self._low, self._high = request.interval
        self._is_local = self._traits.is_local and request.is_explicit
        self._is_free = may_take_shortcuts(session, request)

    def methods(self) -> Iterator[Method]:
        """Yield the methods to try in turn."""
        if forced := forced_method(Method):
            yield Method(forced)
        elif self._is_free and (self._n <= costs.MOST_ROWS_FOR_LAPACK[True] or self._traits.is_dense):
            yield from self._lapack()
        elif self._is_free and self._suits_multigrid():
            yield Method.MULTIGRID
        if self._is_local and self._count.fits:
            yield Method.SLICES
            yield from self._lapack()
        self.require_room(self.survey.least_between(self._low, self._high), "over ")
        yield Method.GROWTH
        yield from self._lapack()

    def require_room(self, count: int, about: str = "") -> None:
        space = self._session.space
        size = count * max(space.sizes) * self._session.dtype.itemsize
        if self._request.return_eigenvectors or about:
            what = f"subset_by_value holds {about}{count:,} eigenvalues ({count}), and to keep their vectors"
            require_memory(size, what, "Narrow the interval.")

    def margin(self, point: float) -> float:
        """Return a distance from a point that rounding errors do not move an eigenvalue by."""
        return MANY_ROUNDINGS * 64 * epsilon(self._session.dtype) * (self.typical_value + abs(point))

    @functools.cached_property
    def typical_value(self) -> float:
        if self._is_local:
            return typical_value(self._traits, self._request.M)
        return float(abs(self.survey.values).max(initial=0))

    @functools.cached_property
    def survey(self) -> Survey:
        return survey(self._session, self._request, self._work)

    # Dense LAPACK.

    @property
    def lapack_needs_threads(self) -> bool:
        return self._n >= costs.LEAST_ORDER_FOR_THREADS

    def _lapack(self) -> list[Method]:
        return [Method.LAPACK] if not self._session.ranks.distributed and fits_in_memory(lapack_bytes(self._n)) else []

    def prefers_lapack(self, count: int) -> bool:
        if not (self._is_free and self._lapack()) or forced_method(Method):
            return False
        return costs.lapack_time(self._n, True) < self._time_of_slices(count)

    # Slices.

    @functools.cached_property
    def factorizer(self) -> Factorizer:
        return Factorizer(self._request.A, self._request.M, self._session.dtype)

    @functools.cached_property
    def end_at_zero(self) -> int:
        """-1 if the diagonal allows that no eigenvalue is negative, 1 that none is positive, and otherwise 0."""
        diagonal = self._traits.centres.real
        return int(diagonal.max() <= 0) - int(diagonal.min() >= 0)

    @functools.cached_property
    def slice_size(self) -> int:
        """The most values of a slice. Its two factorizations are to take about as long as its orthogonalization."""
        balanced = 2 * math.sqrt(2 * self._count.setup / (self._traits.step_time(3) - self._traits.step_time(0)) / 3)
        longest = self._request.ncv or affordable_vectors(self._session.space, self._session.dtype)
        return max(int(min(max(balanced, costs.LEAST_SLICE), longest // 2, self._n // 4)), 1)

    def may_halve(self, low: float, high: float) -> bool:
        return high - low > MANY_ROUNDINGS * self.margin(max(abs(low), abs(high)))

    def request_for_slice(self, count: int, shift: float) -> Request:
        """A loose tolerance would save few solves, and the vectors of two slices would not be orthogonal."""
        request = self._part(count)
        return request._replace(sigma=shift, which="LM", tol=0.0, Minv=None, accelerate=None)

    def cycles_for_slice(self, is_trial: bool) -> float:
        return min(self._request.maxiter or 10 * self._n, costs.FEW_CYCLES if is_trial else math.inf)

    @functools.cached_property
    def _count(self) -> Forecast:
        return self.factorizer.forecast_of_count()

    def _time_of_slices(self, count: float) -> float:
        if not self._count.fits:
            return math.inf
        slices, size = math.ceil(count / self.slice_size), min(count, self.slice_size)
        steps = slices * costs.typical_steps(int(size))
        return (2 * slices + 1) * self._count.setup + steps * (self._count.solve + self._traits.step_time(2 * size))

    # Ever more pairs.

    @functools.cached_property
    def davidson(self) -> DavidsonPlan:
        request = self._part(self.first_count)._replace(which=self.end, ncv=None)
        return DavidsonPlan(self._session, request, self._traits)

    @functools.cached_property
    def end(self) -> str:
        """The end of the spectrum that a search for ever more pairs begins from."""
        return self.survey.nearer_end(self._low, self._high)

    @property
    def first_count(self) -> int:
        return max(min(costs.FIRST_MODES, self._n - 3), 1)

    def request_for_end(self, count: int) -> Request:
        return self._part(count)._replace(which=self.end)

    def has_passed(self, end: str, values: Reals) -> bool:
        """Tell whether the innermost of the values at an end lies beyond the interval."""
        last = values[-1]
        return bool(last > self._high + self.margin(last) if end == "SA" else last < self._low - self.margin(last))

    def next_count(self, end: str, values: Reals) -> int | None:
        """Return how many pairs to find next, or None if a search from this end should stop."""
        k = len(values)
        near, far = (self._low, self._high) if end == "SA" else (self._high, self._low)
        if k >= costs.MOST_VALUES_PASSED and (values[-1] - near) * (far - values[0]) <= 0:
            return None
        self.require_room(k, "over ")
        least, most = _GROWTH
        count = min(math.ceil(min(max(self.estimate(end, values), least * k), most * k)) + 2, self._n - 3)
        return count if count > k and not (self._lapack() and count > self._n / costs.LAPACK_ROWS_PER_PAIR) else None

    def estimate(self, end: str, values: Reals) -> float:
        """Return how many values may lie up to the far side of the interval, from those at an end."""
        reach = abs((self._high if end == "SA" else self._low) - values[0])
        return len(values) * min(reach / (np.ptp(values) or math.ulp(0)), self._n) ** _WEYL

    def offer(self, count: float) -> tuple[Offer, float] | None:
        """Return Davidson's offer for some pairs and the time that it may take, unless slices would be faster."""
        rival = math.inf if forced_method([DAVIDSON]) else self._time_of_slices(count)
        return self.davidson.choose(min(math.ceil(count), self._n), rival)

    def _suits_multigrid(self) -> bool:
        request = self._request
        if not self._is_local or isinstance(request.M, np.ndarray) or request.ncv is not None:
            return False
        # Davidson's own sizes need the end, which takes a survey.
        if (
            self._time_of_slices(self.first_count)
            < costs.typical_steps(self.first_count) * costs.CYCLE_WORK.entry * self._traits.product_time
        ):
            return False
        choice = self.offer(max(self.first_count, self.survey.least_between(self._low, self._high)))
        if choice is None:
            return False
        near, far = (self._low, self._high) if self.end == "SA" else (self._high, self._low)
        base = choice[0].base
        return not self._count.fits or (near - base) * (1 if self.end == "SA" else -1) <= abs(far - base) / 2

    def _part(self, count: int) -> Request:
        request = self._request
        ncv = request.ncv and max(request.ncv, 2 * count + 1)
        return request._replace(k=count, ncv=ncv, return_eigenvectors=True, certify=Certify.ALWAYS, interval=None)
