"""Which methods evaluate exp(t A) B, in what order, and with how much memory."""

import copy
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ... import budget, costs
from ...aliases import DType, Explicit, Matrix, Reals, Sparse
from ...krylov.arnoldi import Arnoldi
from ...operators.inverses import Factorizer
from ...operators.products import bind
from ...operators.structure import row_sums
from ...orthogonalization.basis import Purpose
from ...parallel.distributed import DistributedMatrix
from ...plan import affordable_vectors, method_is_free
from ...validation import double, is_explicit
from ..progress import Progress
from ..request import ExpmRequest
from ..units import in_good_units
from .chebyshev import Chebyshev
from .dense import Dense
from .ellipse import Ellipse, inscribed
from .evolution import Attempt, Outcome
from .method import Method
from .polynomial_krylov import PolynomialKrylov
from .series import Room
from .shift_invert import SPAN, ShiftInvert, pole_for, witnesses
from .short_step import ShortStep
from .sparse_series import sparse_series
from .survey import OperatorSurvey, Survey, fastest_frequency, fastest_on
from .taylor import Taylor
from .uniformization import Uniformization, most_terms, uniformized

LEAST_BASIS, MOST_COLUMNS = 8, costs.SERIES_COLUMNS


class Candidate(NamedTuple):
    """A method's forecast time, and how to set it up."""

    time: float
    build: Callable[[], Attempt]


class Shape(NamedTuple):
    """What is known of the spectrum, in the units that ``scales`` lead to if there are any."""

    survey: Survey
    scales: Reals | None
    #: Flat ellipses around the spectrum of the survey's matrix, and half the width and height of that of t A.
    ellipses: list[Ellipse]
    width: float
    height: float


class ExponentialPlan:
    """The methods for exp(t A) B, from the fastest to the safest. Nothing is found out before it is needed."""

    def __init__(self, progress: Progress, request: ExpmRequest) -> None:
        self._progress, self._session, self._request = progress, progress.session, request
        self._space, self._columns = progress.session.space, request.B.shape[1]
        self._end, self._rows = max(map(abs, request.times.tolist())), max(self._space.sizes)
        self._is_local = is_explicit(request.A) and not self._session.ranks.distributed
        self._is_free = method_is_free(self._session.options)
        self._may_be_dense = self._is_local and self._rows <= (request.max_basis or math.inf)

    def attempts(self) -> Iterator[Attempt]:
        """Yield what to try next for the columns that are not yet accurate."""
        A = self._request.A
        if not (self._is_local or all(self._session.ranks.gather(isinstance(A, DistributedMatrix)))):
            yield Attempt(self._krylov(A, self._session.dtype), retries=True)
            yield from self._taylor_for_an_operator()
            return
        if self._is_free and (size := self._short_step_size()) <= costs.SHORT_STEP_SIZE:
            yield Attempt(ShortStep(self._progress, A, size, self._columns))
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
            yield taylor.build()._replace(retries=True)
            yield self._taylor(is_plain=True).build()._replace(retries=True, is_last_resort=True)

    def for_small_entries(self) -> Attempt | None:
        """Return uniformization if A is a generator, unless the caller has asked for an error relative to the norm."""
        candidates = self._uniformization()
        return candidates[0].build() if candidates else None

    def by_sparse_products(self) -> tuple[Sparse, Outcome] | None:
        """Return exp(A) B for a sparse B, unless that fills in, or comes to cost what dense columns would."""
        A, columns = self._request.A, self._columns
        if not (self._is_free and self._is_local and sp.issparse(A) and columns > costs.SERIES_LEAST_COLUMNS):
            return None
        taylor_time, entries = self._taylor().time, self._rows * columns
        price = min([taylor_time, *(rival.time for rival in self._rivals(taylor_time))])
        left = price + budget.price_of_memory(3 * entries * self._session.dtype.itemsize, 0)

        def affords(stored: int) -> bool:
            nonlocal left
            overhead, per_product = costs.SPARSE_TERM_WORK
            left -= overhead + A.nnz * (1 + per_product * stored / self._rows)
            return left > 0 and stored < costs.SHARE_KEPT_SPARSE * entries

        self._session.note_method("sparse Taylor series")
        return sparse_series(self._progress, self._survey, self._spread, self._request.B, affords)

    def _taylor_for_an_operator(self) -> Iterator[Attempt]:
        operator = bind(self._request.A, self._space, self._session.dtype, "A")
        survey = OperatorSurvey(operator, self._session.generator())
        self._progress.counted(copy.copy(operator))  # the survey's products; the series counts its own
        if survey.spread * self._end <= costs.SIZE_BEYOND_TAYLOR:
            room = Room(1, LEAST_BASIS // 2, 1 if self._request.max_basis else min(costs.SERIES_RESULTS))
            method = Taylor(self._progress, survey, room, survey.spread, self._end, is_plain=True)
            yield Attempt(method, retries=True, is_last_resort=True)

    def _uniformization(self) -> list[Candidate]:
        if self._chain is None or not self._chain[1] * self._end <= costs.SIZE_BEYOND_TAYLOR:
            return []
        room = self._room._replace(terms=min(costs.SERIES_BATCH, self._room.terms))
        method = functools.partial(Uniformization, self._progress, self._survey, room, *self._chain)
        return [Candidate(most_terms(self._chain[1] * self._end) * self._term_time, lambda: Attempt(method()))]

    @functools.cached_property
    def _chain(self) -> tuple[Explicit, float] | None:
        """What `uniformized` gives, for a start that is not negative."""
        A, B, times, rtol, _ = self._request
        suits = self._is_free and self._is_local and not rtol and isinstance(B, np.ndarray) and B.dtype.kind != "c"
        return uniformized(A) if suits and times.min() >= 0 and B.min() >= 0 else None

    def _short_step_size(self) -> float:
        """Return the norm of t A, if the call is for one time and so small that the interpreter sets the pace."""
        A, _, times, _, most = self._request
        is_small = self._is_local and max(A.size, self._rows) * self._columns <= costs.SHORT_STEP_ENTRIES
        fits = 3 * self._columns <= (most or math.inf)
        return float(row_sums(A).max()) * self._end if is_small and fits and len(times) == 1 else math.inf

    def _rivals(self, taylor_time: float) -> list[Candidate]:
        """Return the methods that may beat the Taylor series."""
        rivals = [self._dense()] if self._may_be_dense else []
        rivals += self._uniformization()
        if self._spread * self._end <= costs.SIZE_LEFT_TO_TAYLOR or taylor_time < costs.CHEBYSHEV_SERIES_SETUP:
            return rivals
        shape = self._shape(taylor_time)
        rivals.append(self._polynomial_krylov(shape))
        if shape.ellipses:
            rivals.append(self._chebyshev(shape, min(taylor_time, *(rival.time for rival in rivals))))
        return rivals + self._shift_invert(shape, min(taylor_time, *(rival.time for rival in rivals)))

    def _shape(self, taylor_time: float) -> Shape:
        """Bound the spectrum as closely as is worth it against the time of the Taylor series."""
        survey, scales, size = self._survey, None, self._spread * self._end
        if survey.direction is None:
            if not self._is_local or taylor_time < costs.TERMS_WORTH_A_BOX * self._time_of(costs.SERIES_TERM_WORK, 1):
                return Shape(survey, None, [], size, size / costs.USUAL_SPECTRUM_ASPECT)
            A, scales = self._good_units
            survey = survey if scales is None else Survey(A, self._space)
        if survey.direction is None:
            centre, width, height = survey.box()
            is_flat = min(width, height) < costs.ROUNDEST_ELLIPSE * max(width, height)
            ellipses, corner = [inscribed(centre, width, height)] if is_flat else [], complex(width, height)
        else:
            ellipses = [survey.gershgorin_segment(survey.direction)]
            if self._needs_tightening(survey, ellipses[0]):
                ellipses.insert(0, survey.lanczos_segment(survey.direction, costs.LANCZOS_STEPS_FOR_BOUNDS))
            corner = ellipses[0].half
        corner *= survey.factor * self._end
        return Shape(survey, scales, ellipses if corner else [], abs(corner.real), abs(corner.imag))

    def _needs_tightening(self, survey: Survey, segment: Ellipse) -> bool:
        """Tell whether loose bounds would cost the series many digits, or many terms."""
        times = self._request.times
        centre, half, _ = segment.times(self._survey.factor * float(times[abs(times).argmax()]))
        is_loose = abs(segment.half) > costs.LOOSE_GERSHGORIN_RATIO * survey.deviation
        excess = abs(half.real) if is_loose else min(centre.real + abs(half.real), abs(half.real))
        if excess > costs.GROWTH_WORTH_TIGHT_BOUNDS:
            return True
        return is_loose and self._terms(segment) * self._columns > costs.TERMS_WORTH_TIGHT_BOUNDS

    def _taylor(self, is_plain: bool = False) -> Candidate:
        size = self._spread * self._end
        terms = 12 + costs.TAYLOR_TERMS_PER_UNIT * size if size <= costs.SIZE_BEYOND_TAYLOR else math.inf
        batch = max(costs.TAYLOR_BATCHES[self._term_time < costs.CHEAP_TERM_TIME], self._room.results // 4)
        room = self._room._replace(terms=min(batch, self._room.terms))
        method = functools.partial(Taylor, self._progress, self._survey, room, self._spread, self._end, is_plain)
        return Candidate(terms * self._term_time, lambda: Attempt(method()))

    def _chebyshev(self, shape: Shape, rival_time: float) -> Candidate:
        """Weigh the terms that more legs add against the sums that each term of a longer leg goes into."""
        ellipse, times, options = shape.ellipses[0], len(self._request.times), []
        turns_complex = self._session.dtype.kind != "c" and ellipse.half.imag
        term_time = self._term_time * (2 if turns_complex else 1)
        sum_time = costs.SERIES_SUM_WORK[self._session.dtype.kind == "c"] * self._rows * self._columns
        for results in {min(each, self._room.results) for each in costs.SERIES_RESULTS}:
            legs = math.ceil(times / results)
            terms = legs * self._terms(ellipse, legs) * (costs.ELLIPSE_LEGS_SURCHARGE if ellipse.roundness else 1)
            options.append((terms * (term_time + results * sum_time), terms, results))
        time, terms, results = min(options)
        room = Room(self._room.columns, min(max(costs.SERIES_BATCH, results // 2), self._room.terms), results)
        allowance = max(rival_time / term_time, 2 * terms)
        method = functools.partial(Chebyshev, self._progress, shape.survey, room, shape.ellipses, allowance)
        return Candidate(costs.CHEBYSHEV_SERIES_SETUP + time, lambda: Attempt(method(), shape.scales))

    def _terms(self, ellipse: Ellipse, legs: int = 1) -> int:
        return ellipse.times(self._survey.factor * self._end / legs).terms(self._progress.eps)

    def _dense(self) -> Candidate:
        n, times = self._rows, len(self._request.times)
        products = 8 + math.log2(1 + (self._survey.spread + abs(self._survey.mean)) * self._end)
        work = n**2 * (n * products + self._columns * (2 if times == 1 else 3 * products * times))
        slowdown = 4 if self._request.A.dtype.kind == "c" else 1
        time = slowdown * costs.DENSE_EXPONENTIAL_WORK * work + products * costs.DENSE_EXPONENTIAL_OVERHEAD
        if n * products + 3 * times * self._columns > self._affordable(double(self._session.dtype)):
            time = math.inf
        return Candidate(time, lambda: Attempt(Dense(self._progress, self._request.A, self._columns)))

    def _polynomial_krylov(self, shape: Shape) -> Candidate:
        width, height = shape.width, shape.height
        steps = 12 + costs.KRYLOV_STEPS_PER_ROOT * math.sqrt(width) + costs.KRYLOV_STEPS_PER_UNIT * height
        # Once the basis is full, the steps grow in proportion to the time.
        steps = max(steps, costs.KRYLOV_STEPS_PER_ROOT**2 * width / self._basis_length(self._session.dtype))
        time = costs.KRYLOV_EXPONENTIAL_SETUP + steps * self._time_of(costs.KRYLOV_EXPONENTIAL_STEP_WORK, 1)
        return Candidate(min(self._columns * time, 1e300), self._krylov_in_good_units)

    def _shift_invert(self, shape: Shape, best_time: float) -> list[Candidate]:
        request, dtype, width, height = self._request, double(self._session.dtype), shape.width, shape.height
        if not self._is_local or not height < costs.SHIFT_INVERT_ASPECT * width:
            return []
        # On the ellipse in that box, this is about the phase of the fastest mode that has not died out.
        phase = math.sqrt(-2 * math.log(self._progress.eps) / width) * height
        solves = costs.SHIFT_INVERT_SOLVES + costs.SHIFT_INVERT_SOLVES_PER_RADIAN * phase
        # Fast one-way transitions make the box high though nothing turns, so a trial may still pay.
        risk = costs.SHIFT_INVERT_RISK if solves > costs.SHIFT_INVERT_MOST_SOLVES else 1
        solves = min(solves, costs.SHIFT_INVERT_MOST_SOLVES)
        sizes = abs(request.times[request.times != 0])
        poles = 1 + math.floor((math.log(sizes.max()) - math.log(sizes.min())) / math.log(SPAN))
        spaces = poles * self._columns
        least_time = costs.TERMS_WORTH_A_FORECAST * self._time_of(costs.SERIES_TERM_WORK, 1)
        least_time = max(least_time, risk * spaces * costs.SHIFT_INVERT_EXPONENTIAL_SETUP)
        capacity = min(int(costs.SHIFT_INVERT_PATIENCE * solves), request.max_basis or self._affordable(dtype))
        if best_time < least_time or capacity < solves:
            return []
        (A, scales), keeps = self._good_units, self._columns > 1
        factorizer = Factorizer(A, dtype=dtype)
        forecast = factorizer.forecast(1 / self._end)
        if (survey := shape.survey).direction is None:
            frequency = fastest_frequency(A, request.times)
        else:
            frequency = fastest_on(survey.gershgorin_segment(survey.direction).times(survey.factor), request.times)
        levels = 1 + witnesses(frequency, pole_for(self._end, self._end))
        poles, spaces = poles * levels, spaces * levels
        forecast = forecast._replace(bytes=forecast.bytes * (poles if keeps else 1))
        if not forecast.fits or forecast.bytes > (request.max_basis or math.inf) * self._rows * dtype.itemsize:
            return []
        step = forecast.solve + self._time_of(costs.KRYLOV_EXPONENTIAL_STEP_WORK, 1)
        time = poles * forecast.setup + spaces * (costs.SHIFT_INVERT_EXPONENTIAL_SETUP + solves * step)
        capacity = min(capacity, self._rows + 1)
        method = functools.partial(ShiftInvert, self._progress, A, factorizer, capacity, keeps, frequency)
        return [Candidate(risk * time, lambda: Attempt(method(), scales))]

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
        widest = min(costs.SERIES_COLUMNS, affordable_vectors(self._space, dtype, costs.SERIES_BLOCK_BYTES))
        widest = int(min(widest, most / LEAST_BASIS))
        chunks = math.ceil(self._columns / max(widest, 1))
        columns = math.ceil(self._columns / chunks) if self._is_local else 1
        # A narrow block is multiplied more slowly than its columns are one by one.
        is_narrow = columns < costs.SERIES_LEAST_COLUMNS and not isinstance(self._request.A, np.ndarray)
        columns = 1 if is_narrow and self._survey.stored > costs.ENTRIES_WORTH_SINGLE_COLUMNS else columns
        # Half of max_basis is for the terms, and half for the results.
        blocks = int(min(affordable_vectors(self._space, dtype, costs.SERIES_BYTES), most / 2)) // columns
        results = min(max(costs.SERIES_RESULTS), len(self._request.times))
        return Room(columns, max(blocks, LEAST_BASIS // 2), max(min(results, blocks), 1))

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
