"""What a caller asks of a direct solver, with SciPy's conversions and their warnings."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ... import validation as check
from ...aliases import DType, Explicit, Sparse
from ...errors import warn
from ...operators.entries import canonical
from ..recycling import RecycledSpace
from ..request import as_recycled_space

_ORDERINGS = [None, "NATURAL", "MMD_ATA", "MMD_AT_PLUS_A", "COLAMD"]


class Request(NamedTuple):
    """The arguments of `sspsolve`. A is a canonical CSR or CSC array, and b has columns."""

    A: Sparse
    b: Explicit
    dtype: DType
    ordering: str | None
    recycle: RecycledSpace | None


def as_request(A: Any, b: Any, permc_spec: str | None, recycle: RecycledSpace | None) -> Request:
    """Return the arguments in their working form, or raise an error that names one."""
    A = as_compressed(A, ("csc", "csr"), "spsolve requires A be CSC or CSR matrix format")
    n = A.shape[0]
    if A.shape != (n, n):
        raise ValueError(f"matrix must be square, but A has shape {A.shape}.")
    b = from_pydata(b)
    if sp.issparse(b) and b.ndim == 2 and b.shape[1] != 1:
        if b.format != "csc":
            warn(sp.SparseEfficiencyWarning("spsolve is more efficient when sparse b is in the CSC matrix format"))
        b = sp.csc_array(b)
        check.require_finite(b.data, "b")
    else:
        b = check.as_array(b, "b")
    if b.ndim not in (1, 2) or b.shape[0] != n:
        raise ValueError(f"matrix - rhs dimension mismatch: b must have shape ({n},) or ({n}, p), not {b.shape}.")
    dtype = np.promote_types(A.dtype, b.dtype)
    if dtype.char not in "fdFD":
        raise TypeError(f"b must be of single or double precision, not {b.dtype}.")
    ordering = permc_spec.upper() if isinstance(permc_spec, str) else permc_spec
    ordering = ordering if isinstance(ordering, int) else check.as_choice(ordering, "permc_spec", _ORDERINGS)
    recycle = None if recycle is None else as_recycled_space(recycle, n)
    return Request(A, b[:, None] if b.ndim == 1 else b, dtype, ordering, recycle)


def as_compressed(A: Any, formats: tuple[str, ...], complaint: str) -> Sparse:
    """Return a finite, floating, canonical matrix in one of some formats, which may be the caller's own."""
    A = from_pydata(A)
    if not (sp.issparse(A) and A.format in formats and A.ndim == 2):
        if not sp.issparse(A) and hasattr(A, "matvec"):
            raise TypeError(f"A must show its entries, but it is a {type(A).__name__}. sgmres takes operators.")
        A = A if sp.issparse(A) else check.as_array(A, "A")
        if A.ndim != 2:
            raise ValueError(f"A must be 2-D, not of shape {A.shape}.")
        A = sp.csc_array(A)
        warn(sp.SparseEfficiencyWarning(complaint))
    A = canonical(A)
    if A.dtype.char not in "fdFD":
        floating = np.promote_types(A.dtype, np.float32)
        if floating.char not in "fdFD":
            raise TypeError(f"A must be of single or double precision, not {A.dtype}.")
        A = A.astype(floating)
    check.require_finite(A.data, "A")
    return A


def from_pydata(matrix: Any) -> Any:
    """Convert an array of the package ``sparse``, as SciPy does."""
    return matrix.to_scipy_sparse().tocsc() if hasattr(matrix, "to_scipy_sparse") else matrix
