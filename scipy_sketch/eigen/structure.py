"""What the entries of an explicit problem allow: a change of units, and a symmetry or the lack of one."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Array, Explicit, Reals, Rows
from ..operators.products import Operator
from ..operators.scaling import Sample, balancing, drifts, mirroring, rescaled
from ..operators.structure import entries, is_hermitian, probe
from ..parallel.space import Space
from ..validation import is_explicit, working_dtype
from .request import Request

#: An asymmetry of this share of the norm is no rounding error, even one of single precision.
PLAIN_ASYMMETRY = 1e-3
#: The rows of a dense matrix that are compared with their columns, in place of two passes over all of it.
_SAMPLED_ROWS = 16


def asymmetry(matrix: Explicit) -> float:
    """Estimate the size of A - Aᴴ relative to that of A. A dense matrix is only sampled."""
    n = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        sample = slice(0, n, n // _SAMPLED_ROWS + 1)
        left, right = matrix[sample].astype(working_dtype(matrix.dtype)), matrix[:, sample].T
    else:
        left, right = matrix @ probe(n), matrix.T @ probe(n)
    return float(abs(left - right.conj()).max() / (abs(left).max() or 1.0))


def plainly_not_hermitian(request: Request) -> list[str]:
    """Return the names of the explicit matrices of a Hermitian problem that are far from it."""
    matrices = {"A": request.A, "M": request.M}
    return [name for name, each in matrices.items() if is_explicit(each) and asymmetry(each) > PLAIN_ASYMMETRY]


def as_hermitian(request: Request, sample: Sample) -> Request | None:
    """Return the same problem for `seigsh`, if it is one."""
    if request.M is not None or request.OPinv is not None or request.which[1] == "I" or np.imag(request.sigma or 0):
        return None
    _, upper, lower = sample
    if (abs(upper - lower.conj()) > PLAIN_ASYMMETRY * abs(upper).max(initial=0)).any() or not is_hermitian(request.A):
        return None
    return request._replace(hermitian=True, which=request.which.replace("R", "A"))


def triangle_product(matrix: Array, space: Space) -> Operator:
    """Return the product with a contiguous dense Hermitian matrix that reads only half of it."""
    product = la.get_blas_funcs("hemv" if matrix.dtype.kind == "c" else "symv", (matrix,))
    if matrix.flags.f_contiguous:
        return Operator(space, matrix.dtype, lambda vector: product(1, matrix, vector), fresh=True)
    return Operator(space, matrix.dtype, lambda vector: product(1, matrix.T, vector.conj()).conj(), fresh=True)


def in_better_units(request: Request, sample: Sample) -> Iterator[tuple[Request, Reals]]:
    """Yield the problem in other units with their scales, the most promising first. Most problems need none."""
    A = request.A
    if request.OPinv is not None or request.Minv is not None:
        return
    osborne = balancing(A)
    if osborne is None and not drifts(A.shape[0], sample):
        return
    mirrored = mirroring(A) if sp.issparse(A) or np.count_nonzero(A) < A.size / 4 else None
    if mirrored is not None and osborne is not None and (rest := balancing(rescaled(A, mirrored))) is not None:
        mirrored = mirrored * rest  # entries without a mirror image
    for scales in (mirrored, osborne):
        if scales is None:
            continue
        M = None if request.M is None else rescaled(request.M, scales)
        if M is None or abs(entries(M)).max(initial=0) <= 4 * abs(entries(request.M)).max(initial=0):
            # A residual may grow by the spread of the scales on its way back.
            v0, tol = None if request.v0 is None else request.v0 / scales, request.tol * scales.min() / scales.max()
            yield request._replace(A=rescaled(A, scales), M=M, v0=v0, tol=tol), scales


def restore_units(request: Request, rows: Rows, scales: Reals) -> None:
    """Turn the vectors of a balanced problem into normalized ones of the request, in place."""
    for row in rows:
        vector = row * scales
        vector /= la.norm(vector, check_finite=False)
        weighted = vector if request.M is None else request.M @ vector
        row[...] = vector / (abs(np.vdot(vector, weighted)) ** 0.5 or 1.0)
