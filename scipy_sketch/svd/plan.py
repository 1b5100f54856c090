"""Which attempt at a truncated SVD comes first, which takes over from a slow one, and which follow a failure.

Its first methods list them in the order of "What auto chooses" in the manual.
"""

import enum
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import budget, costs
from ..aliases import DType, Matrix
from ..eigen.iteration import Schedule, Work
from ..errors import fits_in_memory
from ..operators.chebyshev import ChebyshevPolynomial
from ..orthogonalization.registry import Strategy, strategy_for
from ..plan import StepTime, affordable_vectors, believed_steps, forced_method, method_is_free, price_of_inverse
from ..rounding import epsilon
from ..session import Session
from ..validation import double, is_explicit
from .inverse import Inverse, Inverter
from .iteration import GolubKahanIteration
from .request import Request
from .transformations import Plain, filter_up_to

# Rounding errors are relative to the largest filtered value, so that may be e to this power at most.
_MOST_GROWTH = 5.0
# The first cycle's largest Ritz value times this is taken to bound the norm.
_NORM_MARGIN = 1.03


class Method(enum.StrEnum):
    """A method, by its name in `History.plan`."""

    DENSE = "dense SVD"
    GRAM = "Gram matrix"
    PLAIN = "Golub-Kahan"
    FILTERED = "Chebyshev filter"
    INVERSE = "inverse"
    BARELY_SHIFTED = "barely shifted inverse"


class Attempt(NamedTuple):
    """One run at the triplets."""

    method: Method
    #: How the left vectors are orthogonalized, if they are.
    left: Strategy | None = None
    filter: ChebyshevPolynomial | None = None
    #: Whether no shortcut may take over.
    is_last_resort: bool = False


class Plan:
    """Names attempts from the request, the traits of A and the progress of an iteration. All ranks get the same."""

    def __init__(self, session: Session, request: Request, matrix: Plain) -> None:
        self._session = session
        self._request = request
        self._matrix = matrix
        self._traits = session.traits
        self._rows = session.space.dimension
        self._n = request.columns
        is_named = not method_is_free(session.options)
        # A sketch that is named without a strategy asks for the strategy that uses it.
        orth = "rgs" if is_named and session.options.orth == "auto" else session.options.orth
        self.plain = Attempt(Method.PLAIN, strategy_for(orth) if is_named or request.smallest else None)
        self.gram_passes = 2 if self._traits.is_dense else 1
        ncv = request.ncv or self._length_for_few_cycles()
        self._length = ncv or self._affordable_length()
        self._is_free = request.accelerate == "auto" and not is_named
        is_bounded = ncv is not None or limits(request)[1] < self._n
        self._may_be_direct = self._is_free and not (is_bounded or request.keeps_to_start)
        # The right basis counts as that share of one on the left.
        vectors = self._length * (self._n / max(self._traits.rows, 1) + (self.plain.left is not None))
        self._step = StepTime(2 * self._traits.product_time, self._traits.step_time(vectors))

    def first(self) -> Attempt:
        if forced := forced_method([Method.DENSE, Method.GRAM, Method.PLAIN]):
            return self.plain._replace(method=Method(forced))
        if self._may_be_direct and not self._request.smallest and self._gram_pays():
            return Attempt(Method.GRAM)
        return self.without_gram()

    def without_gram(self) -> Attempt:
        """Return the attempt for the triplets that no Gram matrix has given."""
        return Attempt(Method.DENSE) if self._may_be_direct and self._suits_lapack() else self.plain

    def successor(self, attempt: Attempt, iteration: GolubKahanIteration) -> Attempt | None:
        """Return a dearer attempt that has become due after a full cycle, if there is one."""
        if attempt.method is Method.INVERSE:
            return Attempt(Method.BARELY_SHIFTED) if self._is_crowded(iteration) else None
        if attempt.method is not Method.PLAIN or attempt.is_last_resort:
            return None
        if self.allows_inverse and self.inverter.forecast.fits:
            return Attempt(Method.INVERSE) if self._is_due(self._price_of_inverse(), iteration) else None
        if self._allows_lapack_later():
            steps = self._n / (costs.LAPACK_ROWS_PER_PAIR if self._traits.is_dense else 2)
            return Attempt(Method.DENSE) if self._is_due(self._step.of(steps), iteration) else None
        return self._filtered(iteration)

    def after_failure(self, attempt: Attempt) -> list[Attempt]:
        """Return what to try in turn if the gate turns an attempt down. The plainest is last."""
        attempts = [Attempt(Method.DENSE)] if attempt.method is not Method.DENSE and self._allows_lapack_later() else []
        if attempt.method is not Method.PLAIN or attempt.left is not strategy_for("auto"):
            attempts.append(Attempt(Method.PLAIN, strategy_for("cgs2"), is_last_resort=True))
        return attempts

    # The bidiagonalization.

    def schedule(self, attempt: Attempt) -> Schedule:
        # SciPy tests no sooner than this. Loose tolerances owe their accuracy to that.
        is_loose = attempt.method is Method.PLAIN and self._request.tolerance > epsilon(float)
        first_test = _scipys_length(self._request.k) if is_loose else 0
        is_prelude = attempt.method is Method.PLAIN and self._request.accelerate == "polynomial"
        length = min(self._length, _scipys_length(self._request.k)) if is_prelude else self._length
        degree = 1 if attempt.filter is None else 2 * attempt.filter.degree
        return Schedule(length, self._step.stride(length, True, degree), first_test)

    def steps_for_a_last_resort(self, work: Work) -> float:
        """Return the limit on all steps after an iteration has failed the gate: a few times its work."""
        return work.steps + 2 * work.products + costs.FEW_CYCLES * self._length if work.steps else work.most_steps

    def _length_for_few_cycles(self) -> int | None:
        """Return SciPy's length if maxiter is so small that a longer cycle, or a direct method, would defy it."""
        request = self._request
        length = _scipys_length(request.k)
        if request.solver != "arpack" or request.maxiter is None or request.maxiter >= costs.FEW_CYCLES:
            return None
        return length if request.maxiter * length < request.columns else None

    def _affordable_length(self) -> int:
        k, space = self._request.k, self._session.space
        affordable = affordable_vectors(space, self._session.dtype)
        if self.plain.left is None:
            affordable = affordable * max(space.sizes) * space.ranks.size // self._n
        # Restarts cost products, and a longer basis does not.
        wanted = max(3 * k, k + costs.typical_steps(0) + costs.EXTRA_VECTORS[0])
        return self._session.sketches.longest_basis(max(min(wanted, affordable), _scipys_length(k)), k + 2)

    def _is_due(self, price: float, iteration: GolubKahanIteration) -> bool:
        return budget.is_due(price, self._step.of(iteration.work.steps), self._step.of(iteration.history.steps_to_go()))

    # Dense LAPACK and the Gram matrix.

    def _suits_lapack(self) -> bool:
        k, n, is_dense = self._request.k, self._n, self._traits.is_dense
        if n <= (3 * k if is_dense else 2 * k + 1):
            return True  # a dense copy is hardly larger than the result
        is_small = self._rows * n <= costs.MOST_SMALL_ENTRIES
        is_narrow = is_dense and n <= costs.LAPACK_ROWS_PER_PAIR * costs.typical_steps(k)
        return self._request.smallest and (is_small or is_narrow)

    def _allows_lapack_later(self) -> bool:
        """Tell whether a dense SVD may take over the smallest values from a matrix that is not factorized."""
        request, traits = self._request, self._traits
        if not (self._is_free and request.smallest) or self.allows_inverse:
            return False
        if traits.is_transparent:
            return traits.is_dense and not request.keeps_to_start
        return self._may_be_direct and self._rows * self._n * np.dtype(float).itemsize <= costs.SCRATCH_BYTES

    def _gram_pays(self) -> bool:
        request, gather = self._request, self._session.ranks.gather
        # On small input it saves a few milliseconds at most, so a given start keeps its effect.
        names_a_start = request.v0 is not None or any(gather(self._session.options.rng is not None))
        if names_a_start and self._rows * self._n < costs.MOST_SMALL_ENTRIES:
            return False
        in_steps = max(gather(_gram_time(request.A, self._session.dtype))) / self._step.of(1)
        if not request.k < in_steps <= costs.typical_steps(request.k):
            return in_steps <= request.k
        return in_steps <= max(gather(_sampled_steps(request.A, request.k)))

    # The inverse.

    @property
    def allows_inverse(self) -> bool:
        is_tall_array = self._traits.is_dense and self._rows > self._n
        return self._is_free and self._request.smallest and self._traits.is_local and not is_tall_array

    @functools.cached_property
    def inverter(self) -> Inverter:
        """The analysis that forecasts and factorizations share."""
        return Inverter(self._session, self._request.A, self._matrix)

    def _price_of_inverse(self) -> float:
        solves = 2 * costs.typical_steps(self._request.k)
        vector_bytes = (self._rows + self._n) * self._session.dtype.itemsize
        return price_of_inverse(self.inverter.forecast, solves, 0, self._length, vector_bytes)

    def _is_crowded(self, iteration: GolubKahanIteration) -> bool:
        """Tell whether the search in a shifted inverse is slow, with all wanted values below its shift."""
        inverse, ritz = iteration.transformation, iteration.ritz
        assert isinstance(inverse, Inverse)
        is_slow = iteration.cycles * self._length >= 2 * costs.typical_steps(self._request.k)
        return is_slow and ritz.values[ritz.wanted[-1]] * inverse.shift > 0.5**0.5

    # The filter.

    def _filtered(self, iteration: GolubKahanIteration) -> Attempt | None:
        """Return the filter of the highest useful degree if it pays, and the wanted values are close enough for one."""
        request, work = self._request, iteration.work
        must_filter = request.accelerate == "polynomial"
        # Its edge comes from the last wanted Ritz value, which needs some steps to settle.
        has_settled = work.steps >= 2 * costs.typical_steps(request.k)
        if not (must_filter or (self._is_free and self._traits.is_transparent and has_settled)):
            return None
        values = iteration.ritz.values[iteration.ritz.wanted]
        far, first = (_NORM_MARGIN * iteration.norm, 0.0) if request.smallest else (0.0, float(values[0]))
        to_go = min(believed_steps(iteration.history), self._n)
        useful = min(max(to_go / costs.typical_steps(request.k), 2), costs.MOST_DEGREE)
        degrees = range(int(useful), 1, -1) if values[-1] != far else ()
        filters = (filter_up_to(far, float(values[-1]), degree) for degree in degrees)
        filter = next((each for each in filters if each.growth(first**2) <= _MOST_GROWTH), None)
        if filter is None:
            return None
        # A step applies the polynomial twice, which wastes products as a further filter would.
        time = self._step.with_filter(filter.degree, request.k, work.steps + to_go, work.cycles)
        pays = costs.FILTER_WASTE * time < self._step.of(to_go)
        return Attempt(Method.FILTERED, filter=filter) if must_filter or pays else None


def limits(request: Request) -> tuple[float, float]:
    """Return the most cycles and steps, from ``maxiter`` in the unit of the solver that the caller has named."""
    if request.maxiter is None or (request.solver == "propack" and request.smallest):
        return 10 * request.columns, math.inf
    if request.solver == "arpack":
        return request.maxiter, math.inf
    return math.inf, request.maxiter * (request.k if request.solver == "lobpcg" else 1)


def _scipys_length(k: int) -> int:
    return max(2 * k + 1, 20)


def _sampled_steps(A: Matrix, k: int) -> float:
    """Forecast the steps from a few rows. Each gains about the squared ratio of a further value to the k-th."""
    count = costs.typical_steps(k)
    if sp.issparse(A) or min(A.shape) < 2 * count:
        return count
    sample = A[:: len(A) // count][:count].astype(double(A.dtype))
    sample /= abs(sample).max() or 1
    squares = np.linalg.eigvalsh(sample @ sample.conj().T)[::-1]
    squares = np.maximum(squares, epsilon(float) * squares[0])
    if not squares[k - 1] > costs.STEEP_DECAY * squares[1]:
        return k
    steps = k + int(np.sum(np.cumprod(squares[k:] / squares[k - 1]) > epsilon(float)))
    # The last values of a sample fall off whatever those of the matrix do.
    return steps if 2 * steps <= count else count


def _gram_time(A: Matrix, dtype: DType) -> float:
    n = A.shape[1]
    slowdown = costs.slowdown(dtype)
    # The Gram matrix of a sparse one must not be the dense copy that it has been spared.
    is_larger = sp.issparse(A) and 0 < A.nnz < n * n > costs.MOST_SMALL_ENTRIES
    if not is_explicit(A) or is_larger or not fits_in_memory(64 * n * n):
        return math.inf
    solving = slowdown**2 * costs.lapack_time(n, hermitian=True) / 4  # for a few vectors
    if isinstance(A, np.ndarray):
        return solving + slowdown * (costs.DENSE_TERM * slowdown**2 * n / 2 + 2 * costs.DENSE_ENTRY) * A.size
    counts = np.diff(A.indptr) if A.format == "csr" else np.bincount(A.indices)
    per_product, per_entry = costs.SPARSE_GRAM_WORK
    return solving + slowdown * (per_product * float(np.square(counts, dtype=float).sum()) + per_entry * A.nnz)
