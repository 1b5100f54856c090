"""Which methods evaluate a matrix function, in what order, and with how much memory."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse.linalg as spla

from ..aliases import DType, Matrix, Reals
from ..krylov.arnoldi import Arnoldi
from ..operators.inverses import Factorizer
from ..operators.products import bind
from ..orthogonalization.basis import Purpose
from ..parallel.distributed import DistributedMatrix
from ..plan import affordable_vectors, method_is_free
from ..session import Session
from ..validation import double, is_explicit
from . import costs
from .chebyshev import Chebyshev, term_count
from .dense import Dense
from .evolution import Attempt
from .method import Method, Progress
from .polynomial_krylov import PolynomialKrylov
from .request import ExpmRequest, FunmRequest
from .series import Room
from .shift_invert import SPAN, ShiftInvert
from .survey import Survey
from .taylor import Taylor
from .units import in_good_units

LEAST_BASIS = 8


class Candidate(NamedTuple):
    """A method's forecast time, and how to set it up."""

    time: float
    build: Callable[[], Attempt]


class ExponentialPlan:
    """The methods for exp(t A) B, from the fastest to the safest. Nothing is found out before it is needed."""

    def __init__(self, progress: Progress, request: ExpmRequest) -> None:
        self._progress, self._session, self._request = progress, progress.session, request
        self._space, self._columns = progress.session.space, request.B.shape[1]
        self._end, self._rows = float(abs(request.times).max()), max(self._space.sizes)
        self._is_local = is_explicit(request.A) and not self._session.ranks.distributed
        self._is_free = method_is_free(self._session.options)
        self._may_be_dense = self._is_local and self._rows <= (request.max_basis or math.inf)

    def attempts(self) -> Iterator[Attempt]:
        """Yield what to try next for the columns that are not yet accurate."""
        A = self._request.A
        if not (self._is_local or all(self._session.ranks.gather(isinstance(A, DistributedMatrix)))):
            yield Attempt(self._krylov(A, self._session.dtype), retries=True)
            return
        if self._is_free and self._may_be_dense and self._rows <= costs.MOST_ROWS_EXPONENTIATED_AT_ONCE:
            yield Attempt(Dense(self._progress, A, self._columns), retries=True)
            self._may_be_dense = False
        if not self._is_free:
            yield self._krylov_in_good_units()._replace(retries=True)
        taylor = self._taylor()
        for candidate in sorted(self._rivals(taylor.time) if self._is_free else [], key=lambda each: each.time):
            if candidate.time < taylor.time:
                yield candidate.build()._replace(retries=2 * candidate.time < taylor.time)
        if self._spread * self._end <= costs.SIZE_BEYOND_TAYLOR:
            yield taylor.build()

    def _rivals(self, taylor_time: float) -> list[Candidate]:
        """Return the methods that may beat the Taylor series."""
        rivals = [self._dense()] if self._may_be_dense else []
        if self._spread * self._end <= costs.SIZE_LEFT_TO_TAYLOR or taylor_time < costs.CHEBYSHEV_SERIES_SETUP:
            return rivals
        direction = self._survey.direction
        if direction is None:
            if taylor_time < costs.KRYLOV_EXPONENTIAL_SETUP * self._columns:
                return rivals
            width, height = (min(extent, self._spread) * self._end for extent in self._survey.extents())
            rivals.append(self._polynomial_krylov(width, height))
        else:
            z = self._survey.factor * self._survey.gershgorin_segment(direction).half * self._end
            width, height = abs(z.real), abs(z.imag)
            rivals.append(self._polynomial_krylov(width, height))
            rivals.append(self._chebyshev(direction, min(taylor_time, *(rival.time for rival in rivals))))
        best = min(taylor_time, *(rival.time for rival in rivals))
        return rivals + (self._shift_invert(best) if width > costs.SHIFT_INVERT_ASPECT * height else [])

    def _taylor(self) -> Candidate:
        size = self._spread * self._end
        terms = 12 + costs.TAYLOR_TERMS_PER_UNIT * size if size <= costs.SIZE_BEYOND_TAYLOR else math.inf
        method = functools.partial(Taylor, self._progress, self._survey, self._room, self._spread, self._end)
        return Candidate(terms * self._term_time, lambda: Attempt(method()))

    def _chebyshev(self, direction: complex, rival_time: float) -> Candidate:
        survey, segments = self._survey, [self._survey.gershgorin_segment(direction)]

        def terms() -> int:
            return term_count(survey.factor * segments[0].half * self._end, self._progress.eps)

        is_loose = abs(segments[0].half) > costs.LOOSE_GERSHGORIN_RATIO * survey.deviation
        if is_loose and terms() * self._columns > costs.TERMS_WORTH_TIGHT_BOUNDS:
            segments.insert(0, survey.lanczos_segment(direction, costs.LANCZOS_STEPS_FOR_BOUNDS))
        time = costs.CHEBYSHEV_SERIES_SETUP + terms() * self._term_time if segments[0].half else math.inf
        budget = max(rival_time, 2 * time) / self._term_time
        return Candidate(time, lambda: Attempt(Chebyshev(self._progress, survey, self._room, segments, budget)))

    def _dense(self) -> Candidate:
        n, times = self._rows, len(self._request.times)
        products = 8 + math.log2(1 + (self._survey.spread + abs(self._survey.mean)) * self._end)
        work = n**2 * (n * products + self._columns * (2 if times == 1 else 3 * products * times))
        slowdown = 4 if self._request.A.dtype.kind == "c" else 1
        time = slowdown * costs.DENSE_EXPONENTIAL_WORK * work + products * costs.DENSE_EXPONENTIAL_OVERHEAD
        if n * (n * (products + 2) + 3 * times * self._columns) > n * self._affordable(double(self._session.dtype)):
            time = math.inf
        return Candidate(time, lambda: Attempt(Dense(self._progress, self._request.A, self._columns)))

    def _polynomial_krylov(self, width: float, height: float) -> Candidate:
        steps = 12 + costs.KRYLOV_STEPS_PER_ROOT * math.sqrt(width) + costs.KRYLOV_STEPS_PER_UNIT * height
        # Once the basis is full, the steps grow in proportion to the time.
        steps = max(steps, costs.KRYLOV_STEPS_PER_ROOT**2 * width / self._basis_length(self._session.dtype))
        time = costs.KRYLOV_EXPONENTIAL_SETUP + steps * self._time_of(costs.KRYLOV_EXPONENTIAL_STEP_WORK, 1)
        return Candidate(min(self._columns * time, 1e300), self._krylov_in_good_units)

    def _shift_invert(self, best_time: float) -> list[Candidate]:
        request, dtype = self._request, double(self._session.dtype)
        sizes = abs(request.times[request.times != 0])
        poles = 1 + math.floor((math.log(sizes.max()) - math.log(sizes.min())) / math.log(SPAN))
        spaces = poles * self._columns
        least_time = costs.TERMS_WORTH_A_FORECAST * self._time_of(costs.SERIES_TERM_WORK, 1)
        least_time = max(least_time, spaces * costs.SHIFT_INVERT_EXPONENTIAL_SETUP)
        capacity = min(costs.SHIFT_INVERT_MOST_SOLVES, request.max_basis or self._affordable(dtype))
        if not self._is_local or best_time < least_time or capacity < costs.SHIFT_INVERT_SOLVES:
            return []
        (A, scales), keeps = self._good_units, self._columns > 1
        factorizer = Factorizer(A, dtype=dtype)
        forecast = factorizer.forecast(1 / self._end)
        forecast = forecast._replace(bytes=forecast.bytes * (poles if keeps else 1))
        if not forecast.fits or forecast.bytes > (request.max_basis or math.inf) * self._rows * dtype.itemsize:
            return []
        step = forecast.solve + self._time_of(costs.KRYLOV_EXPONENTIAL_STEP_WORK, 1)
        time = poles * forecast.setup + spaces * (
            costs.SHIFT_INVERT_EXPONENTIAL_SETUP + costs.SHIFT_INVERT_SOLVES * step
        )
        method = functools.partial(ShiftInvert, self._progress, A, factorizer, min(capacity, self._rows + 1), keeps)
        return [Candidate(time, lambda: Attempt(method(), scales))]

    def _krylov_in_good_units(self) -> Attempt:
        A, scales = self._good_units
        return Attempt(self._krylov(A, double(self._session.dtype) if self._is_free else self._session.dtype), scales)

    def _krylov(self, A: Matrix, dtype: DType) -> Method:
        capacity = min(self._basis_length(dtype), self._space.dimension + 1)
        basis = self._session.basis(capacity, Purpose.FUNCTION, tolerance=self._request.rtol, dtype=dtype)
        return PolynomialKrylov(self._progress, Arnoldi(bind(A, self._space, dtype, "A"), basis))

    def _basis_length(self, dtype: DType) -> int:
        constant, per_row = costs.BALANCED_BASIS_SQUARED
        balanced = min(math.isqrt(constant + per_row * self._rows), costs.LONGEST_EXPONENTIAL_BASIS)
        length = max(min(balanced, self._affordable(dtype)), 30)
        return self._request.max_basis or self._session.sketches.longest_basis(length, LEAST_BASIS)

    def _affordable(self, dtype: DType) -> int:
        return affordable_vectors(self._space, dtype)

    def _time_of(self, work: tuple[float, float], columns: float) -> float:
        """Return the time of a product with some columns and of the work that goes with it."""
        share = costs.DENSE_ENTRY_SHARE if isinstance(self._request.A, np.ndarray) else 1
        slowdown = 2 if self._session.dtype.kind == "c" else 1
        return work[0] + slowdown * columns * (share * self._survey.stored + work[1] * self._rows)

    @functools.cached_property
    def _term_time(self) -> float:
        width = self._room.columns
        return self._columns / width * self._time_of(costs.SERIES_TERM_WORK, max(costs.BLOCK_COLUMN_SHARE * width, 1))

    @functools.cached_property
    def _room(self) -> Room:
        dtype, most = double(self._session.dtype), self._request.max_basis or math.inf
        widest = min(costs.SERIES_COLUMNS, affordable_vectors(self._space, dtype, costs.SERIES_BLOCK_BYTES), most / 8)
        chunks = math.ceil(self._columns / max(int(widest), 1))
        columns = math.ceil(self._columns / chunks) if self._is_local else 1
        # A narrow block is multiplied more slowly than its columns are one by one.
        columns = columns if columns >= costs.SERIES_LEAST_COLUMNS else 1
        blocks = int(min(affordable_vectors(self._space, dtype, costs.SERIES_BYTES), most / 2)) // columns
        return Room(columns, max(min(costs.SERIES_BATCH, blocks), 4), max(min(costs.SERIES_RESULTS, blocks), 4))

    @functools.cached_property
    def _survey(self) -> Survey:
        survey = Survey(self._request.A, self._space)
        if not (survey.spread + abs(survey.mean)) * self._end < math.inf:
            raise ValueError("t * A is too large: its norm overflows.")
        return survey

    @functools.cached_property
    def _spread(self) -> float:
        return self._survey.reweighted_spread(costs.SIZE_WORTH_REWEIGHTING / self._end)

    @functools.cached_property
    def _good_units(self) -> tuple[Matrix, Reals | None]:
        return in_good_units(self._request.A, self._end) if self._is_local else (self._request.A, None)


class Route(NamedTuple):
    """For f(t A) b: D⁻¹ A D and D if A is in bad units, and whether the methods for exp(t A) B may step in."""

    matrix: Matrix
    scales: Reals | None
    may_evolve: bool


def function_cycles(session: Session, request: FunmRequest) -> tuple[int, int, int]:
    """Return the most steps in a cycle, in all, and in the stacked matrix of a named function."""
    steps = request.cycles * (request.cycle_length or costs.FUNCTION_STEPS_PER_RESTART)
    affordable = steps if request.two_pass else max(affordable_vectors(session.space, session.dtype), 20)
    default = session.sketches.longest_basis(min(costs.LONGEST_FUNCTION_CYCLE, steps, affordable), 2)
    return min(request.cycle_length or default, session.space.dimension), steps, costs.STACKED_ORDER_WORTH_QUADRATURE


def function_route(session: Session, request: FunmRequest) -> Route:
    """Return the safeguards that an explicit matrix allows."""
    if not is_explicit(request.A) or session.ranks.distributed or not request.t or not len(request.b):
        return Route(request.A, None, False)
    is_exponential = request.f == "exp" if isinstance(request.f, str) else request.f in (la.expm, spla.expm)
    may_evolve = is_exponential and request.cycle_length is None and not request.two_pass
    return Route(*in_good_units(request.A, abs(request.t)), may_evolve)
