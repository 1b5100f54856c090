"""Which method finds the triplets, with how long a basis, and when it gives way to another."""

import enum
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import budget, costs
from .. import plan as shared
from ..aliases import DType, Matrix, Reals
from ..errors import fits_in_memory
from ..operators.inverses import Forecast
from ..orthogonalization.registry import Strategy, strategy_for
from ..session import Session
from ..validation import double, is_explicit
from .filtered import amplification
from .request import Request

# SciPy's basis is at least this long, and it looks no sooner. Loose tolerances owe their accuracy to that.
_LEAST_FIRST_STEPS = 20
# A maxiter below this is meant to cut the work short, and not just to end a failure.
_FEW_CYCLES = 10
# Rounding errors are relative to the largest filtered value, so that may be e to this power at most.
_MAX_AMPLIFICATION = 5.0
# The first cycle's largest Ritz value times this is taken to bound the norm.
_NORM_MARGIN = 1.03


class Method(enum.StrEnum):
    """A method, by its name in `History.plan`."""

    DENSE = "dense SVD"
    GRAM = "Gram matrix"
    PLAIN = "Golub-Kahan"
    FILTERED = "Chebyshev filter"
    INVERSE = "inverse"


class Progress(NamedTuple):
    """How a bidiagonalization is doing."""

    steps: int
    steps_to_go: float
    #: The wanted Ritz values, the best first.
    values: Reals


class Filter(NamedTuple):
    """The arguments of a polynomial filter."""

    far: float
    last: float
    degree: int


@dataclass(frozen=True)
class Plan:
    """What has been chosen before the first product."""

    request: Request
    #: How often a Gram matrix may be formed, and the method for the triplets that are lacking then.
    gram_passes: int
    method: Method
    length: int
    two_sided: bool
    left_basis: Strategy
    most_steps: float
    most_cycles: float
    #: The methods that may take over from a slow bidiagonalization.
    rescues: frozenset[Method]
    steps_before_lapack: float
    #: The times of a step's products, and of the rest of it.
    product_time: float
    basis_time: float
    #: The memory that factors may take for free.
    spare_bytes: float

    def fallbacks(self, tried: Method, steps: int, products: int) -> list["Plan"]:
        """Return what to try if the gate turns a method down. The plainest is last, with a few times the work."""
        plans = [replace(self, gram_passes=0, method=Method.DENSE)] if Method.DENSE in self.rescues - {tried} else []
        if tried is Method.PLAIN and self.two_sided and self.left_basis is strategy_for("auto"):
            return plans
        most_steps = steps + 2 * products + 10 * self.length if steps else self.most_steps
        plain = replace(self, gram_passes=0, method=Method.PLAIN, rescues=frozenset(), most_steps=most_steps)
        return [*plans, replace(plain, two_sided=True, left_basis=strategy_for("cgs2"))]

    def first_look(self, lacking: int, is_first: bool) -> int:
        """Return the steps before the Ritz triplets are first computed."""
        as_in_scipy = _scipys_length(lacking)
        if is_first and self.request.tolerance > np.finfo(float).eps:
            return as_in_scipy
        return min(lacking + costs.SVD_LEAST_EXTRA_STEPS + int(2 * self._look_in_steps(as_in_scipy)), as_in_scipy)

    def _look_in_steps(self, size: int) -> float:
        look = costs.SVD_LOOK_PER_SQUARE * size**2 + 2 * costs.SVD_STEP_OVERHEAD
        return look / (self.product_time + self.basis_time)

    def steps_between_looks(self, size: int, progress: Progress) -> int:
        """Balance the time of a look against that of the steps by which the last one comes too late."""
        ratio = self._look_in_steps(size)
        spacing = math.sqrt(2 * ratio * progress.steps)
        # Convergence speeds up, so a forecast is too long more often than not.
        return math.ceil(min(max(spacing, progress.steps / 8), max(0.7 * progress.steps_to_go, ratio), self.length))

    def kept(self, wanted: int, length: int) -> int:
        """Return how many triplets a restart keeps."""
        return min(wanted + int(costs.SVD_SHARE_KEPT * (length - wanted)), length - 1)

    def most_probing_steps(self, steps: int) -> int:
        """Return the steps after which a search for copies would have been as cheap as the test for them."""
        return steps + _LEAST_FIRST_STEPS

    def wants_forecast(self, progress: Progress) -> bool:
        """Tell whether to ask what a factorization would cost."""
        return Method.INVERSE in self.rescues and progress.steps >= costs.SVD_STEPS_BEFORE_FORECAST

    def revise(self, progress: Progress, norm: float, forecast: Forecast | None) -> Method:
        """Return the method to go on with. A direct one takes over once the iteration has cost as much."""
        step_time = self.product_time + self.basis_time
        if forecast is not None and forecast.fits:
            price = forecast.time(2 * _typical_steps(self.request.k))
            price += budget.price_of_memory(forecast.bytes, self.spare_bytes)
            in_steps = costs.SVD_FORECAST_UNIT * price / step_time
            due = budget.is_due(in_steps, progress.steps, progress.steps_to_go)
            return Method.INVERSE if due else Method.PLAIN
        if Method.DENSE in self.rescues:
            return Method.DENSE if progress.steps >= self.steps_before_lapack else Method.PLAIN
        forced = self.request.accelerate == "polynomial"
        earliest = _LEAST_FIRST_STEPS if forced else costs.SVD_STEPS_BEFORE_FILTER
        is_due = Method.FILTERED in self.rescues and progress.steps >= earliest
        choice = self.choose_filter(progress, norm) if is_due else None
        if choice is None:
            return Method.PLAIN
        left = progress.steps_to_go
        filtered_time = (1 + progress.steps / left) * (self.product_time + self.basis_time / choice.degree)
        pays = left >= costs.SVD_STEPS_WORTH_A_FILTER and step_time >= costs.SVD_FILTER_GAIN * filtered_time
        return Method.FILTERED if pays or forced else Method.PLAIN

    def is_crowded(self, progress: Progress, steps_before: int, shift: float) -> bool:
        """Tell whether the search in a regularized inverse is slow, with all wanted values below its shift."""
        is_slow = progress.steps - steps_before >= 2 * _typical_steps(self.request.k)
        return is_slow and progress.values[-1] * shift > 0.5**0.5

    def choose_filter(self, progress: Progress, norm: float) -> Filter | None:
        """Return the filter of the highest useful degree, or None if the wanted values lie too far apart for one."""
        values = progress.values
        far, first = (_NORM_MARGIN * norm, 0.0) if self.request.smallest else (0.0, float(values[0]))
        useful = min(max(progress.steps_to_go / _typical_steps(self.request.k), 2), costs.SVD_MOST_DEGREE)
        for degree in range(int(useful), 1, -1) if values[-1] != far else ():
            if amplification(far, float(values[-1]), first, degree) <= _MAX_AMPLIFICATION:
                return Filter(far, float(values[-1]), degree)
        return None


class _Square(NamedTuple):
    shape: tuple[int, int]


def stand_in(request: Request) -> Matrix:
    """Return what the threads are chosen by. An operator may run in BLAS, so as for a square one BLAS keeps them."""
    return request.A if shared.is_transparent(request.A) else _Square((request.A.shape[0],) * 2)


def splits_short_side(request: Request) -> bool:
    """Tell whether a pass over the right basis is long enough to share among threads."""
    return request.columns * _default_length(request.k) >= costs.SVD_BASIS_ENTRIES_WORTH_SPLITTING


def choose(session: Session, request: Request) -> Plan:
    """Return the plan for a request. All ranks call, and all get the same."""
    A, n, rows = request.A, request.columns, session.space.dimension
    step_times, kinds = zip(*session.ranks.gather((_step_time(A, session.dtype), _kind(A))), strict=True)
    is_dense, explicit = set(kinds) == {"dense"}, "opaque" not in kinds
    named = not shared.method_is_free(session.options)
    two_sided, free = named or request.smallest, request.accelerate == "auto" and not named
    ncv = request.ncv or _length_for_few_cycles(request)
    length = ncv or _affordable_length(session, request, two_sided)
    basis_time = costs.SVD_STEP_OVERHEAD + costs.SVD_STEP_PER_BASIS_ENTRY * length * (n + two_sided * rows)
    most_steps, most_cycles = _limits(request)
    direct = free and ncv is None and most_steps >= n and not request.keeps_to_start
    by_lapack = direct and _suits_lapack(session, request, is_dense)
    by_gram = direct and not request.smallest and _gram_pays(session, request, max(step_times) + basis_time)

    rescues = {Method.FILTERED} if request.accelerate == "polynomial" or (free and explicit) else set()
    if free and request.smallest:
        if is_dense and (rows > n or session.ranks.distributed):
            rescues |= set() if request.keeps_to_start else {Method.DENSE}
        elif explicit and not session.ranks.distributed:
            rescues.add(Method.INVERSE)
        elif direct and not explicit and rows * n <= costs.MOST_ENTRIES_WRITTEN_OUT:
            rescues.add(Method.DENSE)
    # A sketch that is named without a strategy asks for the strategy that uses it.
    orth = "rgs" if named and shared.orth_is_free(session.options) else session.options.orth
    return Plan(
        request,
        gram_passes=(2 if is_dense else 1) if by_gram else 0,
        method=Method.DENSE if by_lapack else Method.PLAIN,
        length=length,
        two_sided=two_sided,
        left_basis=strategy_for(orth),
        most_steps=most_steps,
        most_cycles=most_cycles,
        rescues=frozenset(rescues),
        steps_before_lapack=n / (costs.DENSE_SVD_COLUMNS_PER_STEP if is_dense else 2),
        product_time=max(step_times),
        basis_time=basis_time,
        spare_bytes=(length + costs.VECTORS_FOR_UNASKED_FACTORS) * (rows + n) * session.dtype.itemsize,
    )


def _suits_lapack(session: Session, request: Request, is_dense: bool) -> bool:
    k, n, rows = request.k, request.columns, session.space.dimension
    if n <= 2 * k + 1:
        return True  # a dense copy is hardly larger than the result
    is_small = rows * n <= costs.MOST_ENTRIES_FOR_DENSE_SVD
    if request.smallest:
        return is_small or (is_dense and n <= costs.DENSE_SVD_COLUMNS_PER_STEP * _typical_steps(k))
    return (is_small and n <= costs.MOST_COLUMNS_FOR_DENSE_SVD) or (is_dense and n <= costs.SVD_STEPS_PER_TRIPLET * k)


def _gram_pays(session: Session, request: Request, step_time: float) -> bool:
    A, k = request.A, request.k
    names_a_start = request.v0 is not None or any(session.ranks.gather(session.options.rng is not None))
    if names_a_start and session.space.dimension * request.columns < costs.LEAST_ENTRIES_FOR_GRAM:
        return False
    in_steps = max(session.ranks.gather(_gram_time(A, session.dtype))) / step_time
    if not k + costs.SVD_LEAST_EXTRA_STEPS < in_steps <= _typical_steps(k):
        return in_steps <= _typical_steps(k)
    return in_steps <= max(session.ranks.gather(_sampled_steps(A, k)))


def _sampled_steps(A: Matrix, k: int) -> float:
    """Forecast the steps from a few rows. Each gains about the squared ratio of a further value to the k-th."""
    count = _typical_steps(k)
    if sp.issparse(A) or min(A.shape) < 2 * count:
        return count
    sample = A[:: len(A) // count][:count].astype(double(A.dtype))
    sample /= abs(sample).max() or 1
    squares = np.linalg.eigvalsh(sample @ sample.conj().T)[::-1]
    squares = np.maximum(squares, np.finfo(float).eps * squares[0])
    if not squares[k - 1] > costs.SVD_STEEP_DECAY * squares[1]:
        return k
    steps = k + int(np.sum(np.cumprod(squares[k:] / squares[k - 1]) > np.finfo(float).eps))
    # The last values of a sample fall off whatever those of the matrix do.
    return steps if 2 * steps <= count else count


def _kind(A: Matrix) -> str:
    return "dense" if isinstance(A, np.ndarray) else "sparse" if shared.is_transparent(A) else "opaque"


def _typical_steps(k: int) -> int:
    return costs.SVD_STEPS_PER_TRIPLET * k + costs.SVD_STEPS_BESIDES


def _default_length(k: int) -> int:
    return max(costs.SVD_BASIS_PER_TRIPLET * k, k + costs.SVD_LEAST_ROOM)


def _scipys_length(k: int) -> int:
    return max(2 * k + 1, _LEAST_FIRST_STEPS)


def _length_for_few_cycles(request: Request) -> int | None:
    """Return SciPy's length of a cycle if maxiter is so small that a longer one, or a direct method, would defy it."""
    length = _scipys_length(request.k)
    if request.solver != "arpack" or request.maxiter is None or request.maxiter >= _FEW_CYCLES:
        return None
    return length if request.maxiter * length < request.columns else None


def _affordable_length(session: Session, request: Request, two_sided: bool) -> int:
    k, space = request.k, session.space
    affordable = shared.affordable_vectors(space, session.dtype)
    if not two_sided:
        affordable = affordable * max(space.sizes) * space.ranks.size // request.columns
    return session.sketches.longest_basis(max(min(_default_length(k), affordable), _scipys_length(k)), k + 2)


def _limits(request: Request) -> tuple[float, float]:
    """Return the most steps and cycles, from ``maxiter`` in the unit of the solver that the caller has named."""
    cycles = 10 * request.columns
    if request.maxiter is None or (request.solver == "propack" and request.smallest):
        return math.inf, cycles
    if request.solver == "arpack":
        return math.inf, request.maxiter
    return request.maxiter * (request.k if request.solver == "lobpcg" else 1), math.inf


def _step_time(A: Matrix, dtype: DType) -> float:
    if isinstance(A, np.ndarray):
        return costs.SVD_STEP_PER_BYTE * dtype.itemsize * A.size
    if shared.is_transparent(A):
        entries = (A if sp.issparse(A) else A.interior).nnz + A.shape[0]
    else:
        entries = costs.SVD_OPAQUE_ROW_ENTRIES * A.shape[0]
    return costs.SVD_STEP_PER_ENTRY * entries * (2 if dtype.kind == "c" else 1)


def _gram_time(A: Matrix, dtype: DType) -> float:
    n, parts = A.shape[1], 2 if dtype.kind == "c" else 1
    # The Gram matrix of a sparse one must not be the dense copy that it has been spared.
    if (
        not is_explicit(A)
        or not fits_in_memory(64 * n * n)
        or (sp.issparse(A) and 0 < A.nnz < n * n > costs.MOST_ENTRIES_FOR_DENSE_SVD)
    ):
        return math.inf
    solving = parts**2 * (costs.GRAM_EIGH_PER_CUBE * n**3 + costs.GRAM_EIGH_PER_SQUARE * n**2)
    if isinstance(A, np.ndarray):
        return solving + parts * (costs.GRAM_PER_DENSE_PRODUCT * parts**2 * n + costs.GRAM_PER_DENSE_ENTRY) * A.size
    counts = np.diff(A.indptr) if A.format == "csr" else np.bincount(A.indices)
    products = float(np.square(counts, dtype=float).sum())
    return solving + parts * (costs.GRAM_PER_SPARSE_PRODUCT * products + costs.GRAM_PER_SPARSE_ENTRY * A.nnz)
