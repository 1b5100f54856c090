"""Which methods evaluate exp(t A) B, in what order, and with how much memory.

`Plan.attempts` lists them in the order of "What auto chooses" in the manual.
"""

import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ... import budget, costs
from ...aliases import DType, Explicit, Matrix, Sparse
from ...errors import fits_in_memory
from ...krylov.arnoldi import Arnoldi
from ...linsolve.inverter import InverseMaker
from ...operators.balancing import balancing_over_time
from ...operators.products import bind
from ...operators.scaling import Scaling
from ...operators.traits import Traits
from ...orthogonalization.basis import Purpose
from ...parallel.distributed import DistributedMatrix
from ...plan import affordable_vectors, forced_method, method_is_free
from ...validation import double
from ..progress import Progress
from ..request import ExpmRequest
from .chebyshev import ChebyshevSeries
from .dense import DenseExponential
from .ellipse import Ellipse, inscribed
from .evolution import Attempt, ErrorEstimate
from .integrator import Integrator
from .polynomial_krylov import PolynomialKrylov
from .series import Room
from .shift_invert import SPAN, ShiftInvert, pole_for, witnesses
from .sparse_series import sparse_series
from .spectrum import OperatorSpectrum, Spectrum, fastest_frequency, fastest_on
from .taylor import TaylorSeries
from .uniformization import Uniformization, most_terms, uniformized

#: The least ``max_basis``, and the most columns that advance together.
LEAST_BASIS = 8
MOST_COLUMNS = costs.SERIES_COLUMNS
_METHODS = DenseExponential, TaylorSeries, ChebyshevSeries, PolynomialKrylov, ShiftInvert, Uniformization


class Choice(NamedTuple):
    """A method, its forecast time, and how to set it up."""

    name: str
    time: float
    build: Callable[[], Integrator]
    scaling: Scaling = Scaling()

    def attempt(self, retries: bool) -> Attempt:
        return Attempt(self.build(), self.scaling, retries)


class Bounds(NamedTuple):
    """What is known of the spectrum under a scaling."""

    spectrum: Spectrum
    scaling: Scaling
    #: Flat ellipses around that of the matrix M of ``spectrum``, and half the width and height of that of t A.
    ellipses: list[Ellipse]
    width: float
    height: float


class Plan:
    """The methods for exp(t A) B, from the fastest to the safest. Nothing is found out before it is needed."""

    def __init__(self, progress: Progress, request: ExpmRequest) -> None:
        self._progress = progress
        self._session = progress.session
        self._space = progress.session.space
        self._request = request
        self._traits = request.traits
        self._A = request.traits.matrix
        self._columns = request.B.shape[1]
        self._end = max(map(abs, request.times.tolist()))
        self._is_free = method_is_free(self._session.options)
        self._forced = forced_method(method.name for method in _METHODS)

    def attempts(self) -> Iterator[Attempt]:
        """Yield what to try next for the columns that are not yet accurate."""
        if not (self._traits.is_local or all(self._session.ranks.gather(isinstance(self._A, DistributedMatrix)))):
            yield Attempt(self._krylov(self._A, self._session.dtype), retries=True)
            yield from self._taylor_for_an_operator()
            return
        taylor = self._taylor(is_plain=False)
        if self._forced:
            others = [method.name for method in _METHODS if method.name != self._forced]
            yield self._fastest(taylor._replace(time=math.inf), others).attempt(retries=True)
            return
        if not self._is_free:
            yield Attempt(self._scaled_krylov(), self._scaling, retries=True)
        tried: list[str] = []
        while self._is_free and (best := self._fastest(taylor, tried)) is not taylor:
            yield best.attempt(retries=2 * best.time < taylor.time)
            tried.append(best.name)
        if taylor.time < math.inf:
            yield taylor.attempt(retries=True)
            yield self._taylor(is_plain=True).attempt(retries=True)._replace(is_last_resort=True)

    def for_small_entries(self) -> Attempt | None:
        """Return uniformization if A is a generator, unless the caller has asked for an error relative to the norm."""
        return next((each.attempt(retries=False) for each in self._uniformization()), None)

    def by_sparse_products(self) -> tuple[Sparse, ErrorEstimate] | None:
        """Return exp(A) B for a sparse B, unless that fills in, or comes to cost what dense columns would."""
        traits = self._traits
        if not (self._is_free and traits.is_local and self._columns > costs.SERIES_LEAST_COLUMNS) or traits.is_dense:
            return None
        entries = traits.rows * self._columns
        left = self._fastest(self._taylor(is_plain=False), []).time
        left += budget.price_of_memory(3 * entries * self._session.dtype.itemsize, 0)

        def spend(stored: int) -> bool:
            nonlocal left
            overhead, per_product = costs.SPARSE_TERM_WORK
            left -= overhead + traits.entries * (1 + per_product * stored / traits.rows)
            return left > 0 and stored < costs.SHARE_KEPT_SPARSE * entries

        self._session.note_method("sparse Taylor series")
        return sparse_series(self._progress, self._spectrum, self._spread, self._request.B, spend)

    def _fastest(self, taylor: Choice, excluded: list[str]) -> Choice:
        """Return the fastest method but for some. Each forecast is made only if the best so far leaves time for it."""

        def faster(best: Choice, others: list[Choice]) -> Choice:
            return min([best, *(each for each in others if each.name not in excluded)], key=lambda each: each.time)

        best = faster(taylor, self._dense() + self._uniformization())
        is_short = self._spread * self._end <= costs.SIZE_LEFT_TO_TAYLOR or best.time < costs.CHEBYSHEV_SETUP
        if is_short and not self._forced:
            return best
        bounds = self._bounds(taylor.time)
        best = faster(best, [self._polynomial_krylov(bounds)])
        best = faster(best, self._chebyshev(bounds, best.time))
        return faster(best, self._shift_invert(bounds, best.time))

    # The methods.

    def _taylor(self, is_plain: bool) -> Choice:
        size = self._spread * self._end
        terms = 12 + costs.TAYLOR_TERMS_PER_UNIT * size if size <= costs.SIZE_BEYOND_TAYLOR else math.inf
        build = functools.partial(
            TaylorSeries, self._progress, self._spectrum, self._room, self._spread, self._end, is_plain
        )
        return Choice(TaylorSeries.name, terms * self._block_term_time, build)

    def _taylor_for_an_operator(self) -> Iterator[Attempt]:
        operator = bind(self._A, self._space, self._session.dtype, "A")
        spectrum = OperatorSpectrum(operator, self._session.generator())
        self._progress.count(operator.count)
        if spectrum.spread * self._end <= costs.SIZE_BEYOND_TAYLOR:
            room = Room(1, LEAST_BASIS // 2, 1 if self._request.max_basis else LEAST_BASIS)
            method = TaylorSeries(self._progress, spectrum, room, spectrum.spread, self._end, is_plain=True)
            yield Attempt(method, retries=True, is_last_resort=True)

    def _uniformization(self) -> list[Choice]:
        if self._chain is None or not self._chain[1] * self._end <= costs.SIZE_BEYOND_TAYLOR:
            return []
        build = functools.partial(Uniformization, self._progress, self._spectrum, self._room, *self._chain)
        return [Choice(Uniformization.name, most_terms(self._chain[1] * self._end) * self._block_term_time, build)]

    def _dense(self) -> list[Choice]:
        n = self._traits.rows
        times = len(self._request.times)
        products = 8 + math.log2(1 + (self._spectrum.spread + abs(self._spectrum.mean)) * self._end)
        fits = n * products + 3 * times * self._columns <= affordable_vectors(self._space, double(self._session.dtype))
        if not (self._traits.is_local and fits and n <= (self._request.max_basis or math.inf)):
            return []
        work = n**2 * (n * products + self._columns * (2 if times == 1 else 3 * products * times))
        time = costs.slowdown(self._A.dtype) ** 2 * 2 * costs.DENSE_TERM * work + products * 2 * costs.PRODUCT_OVERHEAD
        build = functools.partial(DenseExponential, self._progress, self._A, self._columns)
        return [Choice(DenseExponential.name, time, build)]

    def _chebyshev(self, bounds: Bounds, rival_time: float) -> list[Choice]:
        if not bounds.ellipses:
            return []
        ellipse = bounds.ellipses[0]
        substeps = math.ceil(len(self._request.times) / self._room.results)
        # On an ellipse, cancellation shortens the substeps.
        terms = substeps * self._terms(ellipse, substeps) * (1.5 if ellipse.roundness else 1)
        turns_complex = self._session.dtype.kind != "c" and ellipse.half.imag
        term_time = self._block_term_time * (2 if turns_complex else 1)
        allowance = max(rival_time / term_time, 2 * terms)
        build = functools.partial(
            ChebyshevSeries, self._progress, bounds.spectrum, self._room, bounds.ellipses, allowance
        )
        return [Choice(ChebyshevSeries.name, costs.CHEBYSHEV_SETUP + terms * term_time, build, bounds.scaling)]

    def _polynomial_krylov(self, bounds: Bounds) -> Choice:
        per_root, per_unit = costs.KRYLOV_STEPS
        steps = 12 + per_root * math.sqrt(bounds.width) + per_unit * bounds.height
        # Once the basis is full, the steps grow in proportion to the time.
        steps = max(steps, per_root**2 * bounds.width / self._basis_length(self._session.dtype))
        time = self._columns * (costs.KRYLOV_SETUP + steps * (self._traits.product_time + self._traits.step_time()))
        return Choice(PolynomialKrylov.name, min(time, sys.float_info.max), self._scaled_krylov, self._scaling)

    def _shift_invert(self, bounds: Bounds, rival_time: float) -> list[Choice]:
        request = self._request
        dtype = double(self._session.dtype)
        if not (self._traits.is_local and (self._forced or bounds.height < 1.5 * bounds.width)):
            return []
        # On the ellipse in that box, this is about the phase of the fastest mode that has not died out.
        phase = math.sqrt(-2 * math.log(self._progress.eps) / (bounds.width or 1.0)) * bounds.height
        most_solves = costs.SHIFT_INVERT_PATIENCE * costs.SHIFT_INVERT_SOLVES
        solves = min(costs.SHIFT_INVERT_SOLVES + phase, most_solves)
        # Fast one-way transitions make the box high though nothing turns, so a trial may still pay.
        risk = costs.SHIFT_INVERT_RISK if solves == most_solves else 1
        sizes = abs(request.times[request.times != 0])
        poles = 1 + math.floor((math.log(sizes.max()) - math.log(sizes.min())) / math.log(SPAN))
        setup = risk * poles * self._columns * costs.SHIFT_INVERT_SETUP
        least_time = max(costs.TERMS_WORTH_A_FORECAST * self._term_time(1), setup)
        most_vectors = request.max_basis or affordable_vectors(self._space, dtype)
        capacity = min(int(costs.SHIFT_INVERT_PATIENCE * solves), most_vectors)
        if rival_time < least_time or capacity < solves:
            return []

        inverter = InverseMaker(self._session, self._scaled_matrix, None, dtype, solves * self._columns)
        frequency = self._fastest_frequency(bounds.spectrum)
        poles *= 1 + witnesses(frequency, pole_for(self._end, self._end))
        keeps_factors = self._columns > 1
        forecast = inverter.forecast(1 / self._end)
        size = forecast.bytes * (poles if keeps_factors else 1)
        if not fits_in_memory(size) or size > (request.max_basis or math.inf) * self._traits.rows * dtype.itemsize:
            return []
        space_time = costs.SHIFT_INVERT_SETUP + solves * (forecast.solve + self._traits.step_time())
        time = risk * poles * (forecast.setup + self._columns * space_time)
        capacity = min(capacity, self._traits.rows + 1)
        build = functools.partial(
            ShiftInvert, self._progress, self._scaled_matrix, inverter, capacity, keeps_factors, frequency
        )
        return [Choice(ShiftInvert.name, time, build, self._scaling)]

    def _scaled_krylov(self) -> Integrator:
        return self._krylov(self._scaled_matrix, double(self._session.dtype) if self._is_free else self._session.dtype)

    def _krylov(self, A: Matrix, dtype: DType) -> Integrator:
        capacity = min(self._basis_length(dtype), self._space.dimension + 1)
        basis = self._session.basis(capacity, Purpose.FUNCTION, tolerance=self._request.rtol, dtype=dtype)
        return PolynomialKrylov(self._progress, Arnoldi(bind(A, self._space, dtype, "A"), basis))

    # Their memory and their times.

    def _basis_length(self, dtype: DType) -> int:
        # At this length, the dense work on the projected matrix is about that on the vectors.
        balanced = min(math.isqrt(self._traits.rows * 3 + costs.STEP_OVERHEAD // 3), costs.LONGEST_EXPONENTIAL_BASIS)
        length = max(min(balanced, affordable_vectors(self._space, dtype)), costs.typical_steps(0))
        return self._request.max_basis or self._session.sketches.longest_basis(length, LEAST_BASIS)

    @functools.cached_property
    def _room(self) -> Room:
        dtype = double(self._session.dtype)
        traits = self._traits
        most = self._request.max_basis or math.inf
        affordable = affordable_vectors(self._space, dtype, costs.SCRATCH_BYTES)
        widest = int(min(costs.SERIES_COLUMNS, affordable, most / LEAST_BASIS))
        columns = math.ceil(self._columns / math.ceil(self._columns / max(widest, 1)))
        is_large_sparse = not traits.is_dense and traits.entries > costs.PRODUCT_OVERHEAD
        if (is_large_sparse and columns < costs.SERIES_LEAST_COLUMNS) or not traits.is_local:
            columns = 1
        # Half of max_basis is for the terms, and half for the results.
        blocks = int(min(affordable_vectors(self._space, dtype) / 4, most / 2)) // columns
        terms = max(min(blocks, costs.SERIES_BATCH), LEAST_BASIS // 2)
        return Room(columns, terms, max(min(2 * costs.SERIES_BATCH, len(self._request.times), blocks), 1))

    def _term_time(self, columns: float) -> float:
        """Return the time of a term of a series: its product, and about half of a step's passes over each vector."""
        passes = costs.slowdown(self._session.dtype) * costs.ROW_WORK / 2 * self._traits.rows
        return 2 * costs.PRODUCT_OVERHEAD + columns * (self._traits.product_time - costs.PRODUCT_OVERHEAD + passes)

    @functools.cached_property
    def _block_term_time(self) -> float:
        width = self._room.columns
        return self._columns / width * self._term_time(max(costs.BLOCK_COLUMN_SHARE * width, 1))

    # What is known of the spectrum.

    def _bounds(self, taylor_time: float) -> Bounds:
        """Bound the spectrum as closely as is worth it against the time of the Taylor series."""
        spectrum = self._spectrum
        scaling = Scaling()
        if spectrum.direction is None:
            if not self._traits.is_local or taylor_time < costs.TERMS_WORTH_BOUNDS * self._term_time(1):
                size = self._spread * self._end
                return Bounds(spectrum, scaling, [], size, size / 4)  # a usual shape
            if scaling := self._scaling:
                spectrum = Spectrum(Traits(self._scaled_matrix), self._space)
        if spectrum.direction is None:
            centre, width, height = spectrum.box()
            is_flat = min(width, height) < costs.ROUNDEST_ELLIPSE * max(width, height)
            ellipses = [inscribed(centre, width, height)] if is_flat else []
            corner = complex(width, height)
        else:
            ellipses = [spectrum.gershgorin_segment(spectrum.direction)]
            if self._needs_tightening(spectrum, ellipses[0]):
                ellipses.insert(0, spectrum.lanczos_segment(spectrum.direction, costs.LANCZOS_STEPS_FOR_BOUNDS))
            corner = ellipses[0].half
        corner *= spectrum.factor * self._end
        return Bounds(spectrum, scaling, ellipses if corner else [], abs(corner.real), abs(corner.imag))

    def _needs_tightening(self, spectrum: Spectrum, segment: Ellipse) -> bool:
        """Tell whether loose bounds would cost the series many digits, or many terms."""
        times = self._request.times
        centre, half, _ = segment.times(self._spectrum.factor * float(times[abs(times).argmax()]))
        is_loose = abs(segment.half) > costs.LOOSE_GERSHGORIN_RATIO * spectrum.deviation
        excess = abs(half.real) if is_loose else min(centre.real + abs(half.real), abs(half.real))
        if excess > costs.GROWTH_WORTH_BOUNDS:
            return True
        return is_loose and self._terms(segment) * self._columns > costs.TERMS_WORTH_BOUNDS

    def _terms(self, ellipse: Ellipse, substeps: int = 1) -> int:
        return ellipse.times(self._spectrum.factor * self._end / substeps).terms(self._progress.eps)

    def _fastest_frequency(self, spectrum: Spectrum) -> float:
        if spectrum.direction is None:
            return fastest_frequency(self._scaled_matrix, self._request.times)
        return fastest_on(spectrum.gershgorin_segment(spectrum.direction).times(spectrum.factor), self._request.times)

    @functools.cached_property
    def _chain(self) -> tuple[Explicit, float] | None:
        """What `uniformized` gives, for a start that is not negative."""
        _, B, times, rtol, _ = self._request
        suits = self._is_free and self._traits.is_local and not rtol
        is_real_array = isinstance(B, np.ndarray) and B.dtype.kind != "c"
        return uniformized(self._A) if suits and is_real_array and times.min() >= 0 and B.min() >= 0 else None

    @functools.cached_property
    def _spectrum(self) -> Spectrum:
        spectrum = Spectrum(self._traits, self._space)
        if not (spectrum.spread + abs(spectrum.mean)) * self._end < math.inf:
            raise ValueError("t * A is too large: its norm overflows.")
        return spectrum

    @functools.cached_property
    def _spread(self) -> float:
        return self._spectrum.reweighted_spread(costs.TAYLOR_TERMS_PER_UNIT * costs.SIZE_LEFT_TO_TAYLOR / self._end)

    @functools.cached_property
    def _scaling(self) -> Scaling:
        return balancing_over_time(self._A, self._end) if self._traits.is_local else Scaling()

    @functools.cached_property
    def _scaled_matrix(self) -> Matrix:
        return self._scaling.matrix(self._A)
