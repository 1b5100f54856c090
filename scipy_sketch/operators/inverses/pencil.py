"""Factorizations of A - shift * M that share one analysis."""

import enum
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import DTypeLike
from scipy.sparse.csgraph import maximum_flow

from ...aliases import Array, DType, Explicit, Indices
from ...errors import require_memory
from ...validation import complex_if, dense, working_dtype
from ..entries import canonical, with_entries, without_zeros
from ..traits import Traits
from . import lapack, plan, superlu
from .factors import Factors, Substitution, positions, verified
from .plan import TYPICAL_SOLVES, Factorization, Forecast, Pivots
from .profile import find_profile, hopeful_profile

# Each sweep of the equilibration halves the decades between the largest entries of the rows.
_SWEEPS = 6


Check = Callable[[Explicit, Substitution], tuple[Substitution, float]]


class Care(enum.Enum):
    """What vouches for factors."""

    #: Nothing: the caller judges each solution.
    NONE = enum.auto()
    #: A test of their residual.
    VERIFIED = enum.auto()
    #: That test, and row exchanges.
    PIVOTED = enum.auto()


class SingularPattern(la.LinAlgError):
    """A matrix is singular whatever the values of its entries."""


class Factorizer:
    """Forecasts and factorizes A - shift * M, for explicit matrices in one process, which it never changes.

    M is the identity by default. ``dtype`` sets the precision: the factors are real if the matrices and the shift are.
    Without M, the ``traits`` of A may be given, if they are at hand.
    """

    def __init__(
        self, A: Explicit, M: Explicit = None, dtype: DTypeLike | None = None, traits: Traits | None = None
    ) -> None:
        self._n = n = A.shape[0]
        given = [A] if M is None else [A, M]
        promoted = working_dtype(*(matrix.dtype for matrix in given))
        precision = working_dtype(promoted if dtype is None else dtype).char.lower()
        self._dtype = complex_if(promoted.kind == "c", precision)
        self._profile = None
        self._order = None
        self._traits = traits
        if all(map(sp.issparse, given)) and not plan.is_small(n):
            self._matrices = [_canonical(matrix, self._dtype) for matrix in given]
            traits = traits or Traits(self._matrices[0])
            is_narrow = M is None and plan.is_narrow(traits)
            self._profile = hopeful_profile(traits) if is_narrow else find_profile(*self._matrices)
            self._order = self._profile.order
        else:
            self._matrices = [np.asarray(dense(matrix), self._dtype) for matrix in given]

    def forecast(self, shift: complex = 0, solves: float = TYPICAL_SOLVES, care: Care = Care.VERIFIED) -> Forecast:
        """Return the cost of the method that `factorize` would try first."""
        diagonals = [matrix.diagonal() for matrix in self._matrices] + [np.ones(1, self._dtype)]
        diagonal = diagonals[0] - self._scalar(shift) * diagonals[1]
        return self._methods(self._pivots(diagonal, shift), solves, care)[0]

    def factorize(self, shift: complex = 0, solves: float = TYPICAL_SOLVES, care: Care = Care.VERIFIED) -> Factors:
        """Return the fastest factors for about this many solves.

        An exactly singular matrix raises LinAlgError, and factors that do not fit raise MemoryError.
        """
        with np.errstate(all="ignore"):
            matrix = self._shifted(shift)
            pivots = self._pivots(matrix.diagonal(), shift)
            verify = (lambda _, solver: (solver, 0.0)) if care is Care.NONE else verified
            *attempts, last = self._methods(pivots, solves, care)
            for forecast in attempts:
                if factors := self._without_pivoting(forecast, matrix, pivots, verify):
                    return factors
            return self._with_pivoting(last, matrix, pivots, verify)

    def count_below(self, shift: float) -> int | None:
        """Return how many eigenvalues of a Hermitian pencil lie below a shift, by Sylvester's law of inertia.

        The pivots must stay on the diagonal. If that is too unstable at this shift, return None.
        """
        matrix = sp.csr_array(self._shifted(shift))
        if not matrix.diagonal().all():
            return None
        ordering = plan.choose_ordering(self._n, self._profile or find_profile(matrix))
        try:
            count, solver = superlu.negative_pivots(matrix, ordering)
        except la.LinAlgError:
            return None
        return count if verified(matrix, solver)[1] <= 1 else None

    def forecast_of_count(self) -> Forecast:
        return plan.forecast_of_count(self._n, self._profile, self._dtype)

    @property
    def is_foreseeable(self) -> bool:
        """Whether the forecasts of memory are to be trusted."""
        return self._profile is None or self._profile.is_like_a_mesh

    def _methods(self, pivots: Pivots, solves: float, care: Care) -> list[Forecast]:
        rank = plan.rank_methods if care is Care.VERIFIED else plan.rank_hopefully
        methods = rank(self._n, self._profile, pivots, solves)
        return methods[-1:] if care is Care.PIVOTED else methods

    def _without_pivoting(self, forecast: Forecast, matrix: Explicit, pivots: Pivots, verify: Check) -> Factors | None:
        self._require_memory(forecast)
        try:
            if forecast.method is Factorization.BAND_CHOLESKY:
                solver = lapack.band_cholesky(matrix, self._bandwidth, pivots.sign)
            else:
                solver = superlu.symmetric_mode(matrix, plan.choose_ordering(self._n, self._profile), pivots.hermitian)
        except la.LinAlgError:
            return None
        solver, excess = verify(matrix, solver)
        return Factors(forecast.method, matrix.dtype, solver, self._order) if excess <= 1 else None

    def _with_pivoting(self, forecast: Forecast, matrix: Explicit, pivots: Pivots, verify: Check) -> Factors:
        self._require_memory(forecast)
        _require_regular_pattern(matrix, self._order)
        methods: dict[Factorization, Callable[[Explicit], Substitution]] = {
            Factorization.TRIDIAGONAL: lapack.tridiagonal_lu,
            Factorization.BAND_LU: lambda matrix: lapack.band_lu(matrix, self._bandwidth),
            Factorization.DENSE_LU: lambda matrix: lapack.dense_lu(dense(matrix)),
            Factorization.PIVOTED: lambda each: superlu.pivoted(each, pivots.hermitian and each is matrix),
        }
        method = methods[forecast.method]
        solver, excess = verify(matrix, method(matrix))
        if excess > 1 and np.ptp(scales := _equilibration(matrix), axis=1).any():
            del solver
            solver, excess = verify(matrix, _scaled(method, matrix, scales))
        if excess == math.inf:
            raise la.LinAlgError("The matrix is singular: its inverse overflows.")
        return Factors(forecast.method, matrix.dtype, solver, self._order)

    @property
    def _bandwidth(self) -> int:
        assert self._profile is not None
        return self._profile.bandwidth

    @functools.cached_property
    def _hermitian(self) -> bool:
        return self._traits.is_hermitian if self._traits else all(Traits(each).is_hermitian for each in self._matrices)

    def _pivots(self, diagonal: Array, shift: complex) -> Pivots:
        sign = int((diagonal.real > 0).all()) - int((diagonal.real < 0).all())
        return Pivots(diagonal.dtype, not shift.imag and self._hermitian, bool(diagonal.all()), sign)

    def _scalar(self, shift: complex) -> np.number:
        return complex_if(True, self._dtype).type(shift) if shift.imag else self._dtype.type(shift.real)

    def _shifted(self, shift: complex) -> Explicit:
        """Return the matrix in the order of the profile."""
        A, *M = self._matrices
        if shift:
            eye = np.eye if self._profile is None else functools.partial(sp.eye_array, format="csr")
            A = A - self._scalar(shift) * (M[0] if M else eye(self._n, dtype=self._dtype))
        return _permuted(A, self._order)

    def _require_memory(self, forecast: Forecast) -> None:
        what = f"A factorization of order {self._n:,} by {forecast.method.value}"
        require_memory(plan.least_bytes(forecast, self._profile), what, "Pass an iterative inverse instead.")


def factorize(matrix: Explicit, dtype: DTypeLike | None = None, solves: float = TYPICAL_SOLVES) -> Factors:
    return Factorizer(matrix, None, dtype).factorize(0, solves)


def _canonical(matrix: Explicit, dtype: DType) -> Explicit:
    matrix = canonical(matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix))
    return without_zeros(with_entries(matrix, matrix.data.astype(dtype, copy=False)))


def _require_regular_pattern(matrix: Explicit, order: Indices | None) -> None:
    """Elimination cannot be relied on to notice: rounding errors may stand in for the missing pivot."""
    if not sp.issparse(matrix) or matrix.diagonal().all():
        return
    # In the caller's order, the first entries of the rows tend to match at once.
    if _structural_rank(_permuted(matrix, None if order is None else positions(order))) < matrix.shape[0]:
        raise SingularPattern("The matrix is exactly singular, whatever the values of its nonzero entries.")


def _structural_rank(matrix: Explicit) -> int:
    """Match rows with columns as a flow from a source to a sink. SciPy's own matching can take exponential time."""
    pattern = matrix != 0
    n = matrix.shape[0]
    source = 2 * n
    sink = 2 * n + 1
    edges = pattern.nnz + 2 * n
    heads = np.concatenate([pattern.indices + n, np.full(n, sink), np.arange(n)])
    starts = np.concatenate([pattern.indptr, pattern.nnz + np.arange(1, n + 1), [edges, edges]])
    network = sp.csr_array((np.ones(edges, np.intc), heads.astype(np.intc), starts.astype(np.intc)), (sink + 1,) * 2)
    return int(maximum_flow(network, source, sink).flow_value)


def _permuted(matrix: Explicit, order: Indices | None) -> Explicit:
    if order is None:
        return matrix
    rows = matrix[order]
    rows = sp.csr_array((rows.data, positions(order).astype(rows.indices.dtype)[rows.indices], rows.indptr), rows.shape)
    rows.sort_indices()
    return rows


def _equilibration(matrix: Explicit) -> Array:
    """Return powers of two for the rows and for the columns, which keep units from choosing the pivots."""
    scales = np.ones((2, matrix.shape[0]), np.finfo(matrix.dtype).dtype)
    for _ in range(_SWEEPS):
        largest = np.array([dense(abs(matrix).max(axis=axis)).ravel() for axis in (1, 0)])
        step = np.ldexp(np.ones_like(scales), -(np.frexp(largest)[1] // 2))
        if (step == 1).all():
            break
        matrix = sp.diags_array(step[0]) @ matrix @ sp.diags_array(step[1])
        scales *= step
    return scales


def _scaled(method: Callable[[Explicit], Substitution], matrix: Explicit, scales: Array) -> Substitution:
    solver = method(sp.diags_array(scales[0]) @ matrix @ sp.diags_array(scales[1]))
    return lambda right, adjoint: (solver((right.T * scales[int(adjoint)]).T, adjoint).T * scales[1 - adjoint]).T
