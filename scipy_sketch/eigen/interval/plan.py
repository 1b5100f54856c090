"""Which method serves an interval, how large its slices are, and how fast a search from an end grows."""

import enum
import functools
import math
from collections.abc import Iterator

import numpy as np

from ... import budget, costs
from ...aliases import Reals
from ...errors import fits_in_memory, require_memory
from ...krylov.starts import Certify
from ...operators.inverses import Factorizer, Forecast
from ...plan import affordable_vectors, forced_method
from ...rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ...session import Session
from ..attempt import DENSE
from ..davidson.plan import DAVIDSON, DavidsonPlan, Proposal
from ..ends import stiffness, typical_value
from ..iteration import Work
from ..plan import lapack_bytes, may_take_shortcuts
from ..request import Request
from .survey import Survey, survey


class Way(enum.StrEnum):
    """By its name in `History.plan`."""

    LAPACK = DENSE
    MULTIGRID = DAVIDSON
    #: Growth for as long as slices would take.
    TRIAL = "ever more pairs on trial"
    SLICES = "slices counted by inertia"
    GROWTH = "ever more pairs"


TYPICAL_BASIS = 2 * costs.LEAST_SLICE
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
        #: The pairs that a search from an end begins with.
        self.first_count = max(min(costs.FIRST_MODES, self._n - 3), 1)
        self.lapack_needs_threads = self._n >= costs.LEAST_ORDER_FOR_THREADS

    def methods(self) -> Iterator[Way]:
        """Yield the methods to try in turn. Raise if a survey shows the interval to be too large."""
        if forced := forced_method(Way):
            yield Way(forced)
        elif self._is_free and (self._n <= costs.MOST_ROWS_FOR_LAPACK[True] or self._traits.is_dense):
            yield from self._lapack()
        elif self._is_free and self._is_local:
            yield from self._shortcut()
        if self._is_local and self._count.fits:
            if self._count.setup > costs.COSTLY_FACTORIZATION and self._request.return_eigenvectors:
                self._require_room_by_survey()
            yield Way.SLICES
            yield from self._lapack()
        self._require_room_by_survey()
        if costs.LAPACK_ROWS_PER_PAIR * self._survey.between(self._low, self._high).sum() > self._n:
            yield from self._lapack()
        if self._survey.least_between(*self._approach) <= costs.MOST_VALUES_PASSED:
            yield Way.GROWTH
        if lapack_bytes(self._n) <= costs.SCRATCH_BYTES:
            yield from self._lapack()

    def require_room(self, count: int, told: str = "") -> None:
        """Refuse an interval if so many vectors will not fit on some rank."""
        session = self._session
        what = f"subset_by_value holds {told or count} eigenvalues. To keep their vectors"
        session.ranks.together(require_memory, count * session.space.n * session.dtype.itemsize, what, "Narrow it.")

    def margin(self, point: float) -> float:
        """Return a distance from a point that rounding errors do not move an eigenvalue by."""
        return MANY_ROUNDINGS**1.5 * epsilon(self._session.dtype) * (self.typical_value + abs(point))

    def outer_margin(self, point: float) -> float:
        """Like `margin`, even for a value whose vector lies in the stiffest rows, unless those are extreme."""
        return self.margin(point) + self._rounding_of_stiffest

    @functools.cached_property
    def _rounding_of_stiffest(self) -> float:
        eps = epsilon(self._session.dtype)
        stiffest = stiffness(self._traits, self._request.M)[self._traits.radii > abs(self._traits.centres) / 2]
        return min(FEW_ROUNDINGS * eps * stiffest.max(initial=0), eps**0.25 * self.typical_value)

    def cycles(self, is_trial: bool) -> float:
        """Return the restarts that one search may take."""
        return min(self._request.maxiter or 10 * self._n, costs.FEW_CYCLES if is_trial else math.inf)

    @functools.cached_property
    def typical_value(self) -> float:
        if self._is_local:
            return typical_value(self._traits, self._request.M)
        return float(abs(self._survey.values).max(initial=0))

    def _part(self, count: int) -> Request:
        request = self._request
        ncv = request.ncv and max(request.ncv, 2 * count + 1)
        return request._replace(k=count, ncv=ncv, return_eigenvectors=True, certify=Certify.ALWAYS, interval=None)

    @functools.cached_property
    def _survey(self) -> Survey:
        return survey(self._session, self._request, self._work)

    def _require_room_by_survey(self) -> None:
        ends = self._low, self._high
        self.require_room(self._survey.least_between(*ends), f"about {self._survey.between(*ends).sum():.0f}")

    # Dense LAPACK.

    def prefers_lapack(self, count: int) -> bool:
        if not (self._is_free and self._lapack()) or forced_method(Way):
            return False
        return costs.lapack_time(self._n, True) < self.time_of_slices(count)

    def _lapack(self) -> list[Way]:
        return [Way.LAPACK] if not self._session.ranks.distributed and fits_in_memory(lapack_bytes(self._n)) else []

    # Slices.

    @functools.cached_property
    def factorizer(self) -> Factorizer:
        return Factorizer(self._request.A, self._request.M, self._session.dtype)

    @functools.cached_property
    def slice_size(self) -> int:
        """The most values of a slice. Its two factorizations are to take about as long as its orthogonalization."""
        per_vector = self._traits.step_time(1) - self._traits.step_time(0)
        balanced = max(math.sqrt(self._count.setup / per_vector), costs.LEAST_SLICE)
        longest = self._request.ncv or affordable_vectors(self._session.space, self._session.dtype)
        return max(int(min(balanced, longest // 2, self._n // 4)), 1)

    def is_ready(self, low: float, high: float, count: int) -> bool:
        """Tell whether to try a slice. Its values err by a rounding of its shift, which must not dwarf them."""
        nearest = max(low, -high, 0)
        return count <= self.slice_size and high - low <= FEW_ROUNDINGS * (self.typical_value + nearest)

    def may_halve(self, low: float, high: float) -> bool:
        return high - low > MANY_ROUNDINGS * self.margin(max(abs(low), abs(high)))

    def request_for_slice(self, count: int, shift: float, is_trial: bool) -> Request:
        """A loose tolerance would spoil the orthogonality of two slices. In a trial, the count is check enough."""
        certify = Certify.NEVER if is_trial else Certify.ALWAYS
        return self._part(count)._replace(sigma=shift, v0=None, tol=0.0, Minv=None, accelerate=None, certify=certify)

    def time_of_slices(self, count: float) -> float:
        if not self._count.fits or forced_method([Way.MULTIGRID, Way.TRIAL]):
            return math.inf
        slices, size = math.ceil(count / self.slice_size), min(count, self.slice_size)
        steps = slices * costs.typical_steps(int(size))
        return (2 * slices + 1) * self._count.setup + steps * (self._count.solve + self._traits.step_time(2 * size))

    @functools.cached_property
    def _count(self) -> Forecast:
        return self.factorizer.forecast_of_count()

    # Ever more pairs.

    @functools.cached_property
    def end(self) -> str:
        """The end of the spectrum that a search for ever more pairs begins from."""
        return self._survey.nearer_end(self._low, self._high)

    @functools.cached_property
    def davidson(self) -> DavidsonPlan:
        return DavidsonPlan(self._session, self.request_for_end(self.first_count), self._traits)

    def request_for_end(self, count: int) -> Request:
        """The values must be exact, to tell on which side of an end they lie."""
        tol = min(self._request.tol, math.sqrt(epsilon(self._session.dtype)))
        return self._part(count)._replace(which=self.end, tol=tol)

    def proposal(self, count: float) -> tuple[Proposal, float] | None:
        """Return Davidson's proposal for some pairs and the time that it may take, unless slices would be faster."""
        return self.davidson.choose(math.ceil(count), self.time_of_slices(count))

    def has_passed(self, values: Reals) -> bool:
        """Tell whether the innermost of the values at the end lies beyond the interval."""
        last, margin = values[-1], self.margin(values[-1])
        return bool(last > self._high + margin if self.end == "SA" else last < self._low - margin)

    def expected_count(self, values: Reals) -> float:
        """Guess from the values at the end how many lie up to the far side of the interval. Copies tell nothing."""
        reach = abs((self._high if self.end == "SA" else self._low) - values[0])
        spread = float(np.ptp(values))
        ratio = reach / spread if spread > self.margin(values[0]) else 1.0
        return min(len(values) * min(ratio, self._n) ** _WEYL, self._n / 2)

    def next_count(self, values: Reals) -> int | None:
        """Return how many pairs to find after those at the end, or None if a search from there should stop."""
        k = len(values)
        is_short = values[-1] <= self._low if self.end == "SA" else values[-1] > self._high
        if is_short and k >= costs.MOST_VALUES_PASSED:
            return None
        least, most = _GROWTH
        count = min(math.ceil(min(max(self.expected_count(values), least * k), most * k)) + 2, self._n - 3)
        self.require_room(count, f"{k} or more")
        return count if count > k else None

    @property
    def _approach(self) -> tuple[float, float]:
        """The range between the end of the spectrum and the interval."""
        return (-math.inf, self._low) if self.end == "SA" else (self._high, math.inf)

    def _shortcut(self) -> list[Way]:
        """Return a way without factors, if those are dear and the interval seems to lie at an end."""
        request, k = self._request, self.first_count
        if request.ncv is not None or isinstance(request.M, np.ndarray):
            return []
        if self.time_of_slices(k) <= DavidsonPlan(self._session, request, self._traits).least_price(k):
            return []
        if len(self._survey.between(*self._approach)) and self._count.fits:
            return []
        count = max(k, self._survey.least_between(self._low, self._high))
        if request.M is not None:
            return [Way.MULTIGRID] if self.proposal(count) else []
        # Without M, the plan of each search weighs multigrid against filters.
        is_dear = self.proposal(count) or self.time_of_slices(count) > budget.HORIZON * self.davidson.least_price(count)
        return [Way.TRIAL] if is_dear and self._count.fits else []
