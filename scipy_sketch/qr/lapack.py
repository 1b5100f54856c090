"""LAPACK, for matrices that a sketch would not help."""

from typing import Any

import numpy as np
import scipy.linalg as la

from ..aliases import Array
from ..errors import require_memory
from ..monitoring import Status
from ..session import Session
from ..validation import as_columns, dense
from .request import LeastSquares


def whole_qr(session: Session, W: Array, pivoting: bool) -> tuple[Array, ...]:
    """Factorize all rows on every rank."""
    space, whole = session.space, _collected(session, W, "W")
    Q, *rest = space.call(lambda: la.qr(whole, mode="economic", pivoting=pivoting, check_finite=False))
    return Q[space.offset : space.offset + space.n], *rest


def whole_lstsq(session: Session, request: LeastSquares) -> tuple[Any, ...]:
    """Solve with all rows on every rank."""
    whole = _collected(session, request.A, "A"), session.space.collect(request.b)
    session.report(0, 0, 0.0, Status.CONVERGED)
    x, residues, rank, values = session.space.call(lambda: la.lstsq(*whole, cond=request.cond, check_finite=False))
    # SciPy's releases differ in what they put here.
    return x, residues.real if rank == len(x) else np.empty(0, x.real.dtype), rank, values


def _collected(session: Session, matrix: Array, name: str) -> Array:
    session.note_method("LAPACK")
    size, advice = 16 * session.space.dimension * matrix.shape[1], f"{name} must be tall for a sketch to help."
    session.ranks.together(require_memory, size, f"A dense copy of {name}", advice)
    return as_columns(session.space.collect(dense(matrix)), name)
