"""QR by any strategy of the registry, and the last pass that all methods share."""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Rows, Small
from ..errors import warn
from ..orthogonalization.basis import Purpose
from ..orthogonalization.helpers.factors import cholesky_factor, invert_triangular, scaled_condition
from ..parallel.space import Space
from ..session import Session
from ..validation import epsilon

_BAD_CONDITION = 100.0


def by_strategy(
    session: Session, rows: Rows, block_size: int, mixed_precision: bool, method: str
) -> tuple[Rows, Small]:
    """Return the rows of Q, and R."""
    session.note_method("QR by columns")
    count = len(rows)
    basis = session.basis(count, Purpose.ORTHONORMAL, mixed_precision=mixed_precision)
    R = np.zeros((count, count), np.result_type(rows.dtype, np.float64))
    for start in range(0, count, block_size):
        columns = basis.extend(rows[start : start + block_size], fill=True)
        R[: len(columns), start : start + block_size] = columns
    if basis.size < count or basis.growth() > _BAD_CONDITION:
        message = f"method={method!r} has lost orthogonality: W is too ill-conditioned for it. Use 'rhqr' or 'rcholqr'."
        if basis.size < count:
            raise la.LinAlgError(message)
        warn(la.LinAlgWarning(message))
    Q, factor = basis.release()
    return Q, factor @ R


def finish(space: Space, Q: Rows, R: Small, orthonormal: bool, pivoting: bool) -> tuple[Array, ...]:
    """Orthonormalize and pivot on the small factors, so that one pass over Q does both."""
    turn, order = None, ()
    if orthonormal:
        factor = _orthonormalizer(space, Q)
        while scaled_condition(factor) > 4:
            space.substitute(factor, Q, Q)
            R, factor = factor @ R, _orthonormalizer(space, Q)
        turn, R = invert_triangular(factor), factor @ R
    if pivoting:
        rotation, R, *order = la.qr(R, pivoting=True)
        turn = rotation if turn is None else turn @ rotation
    if turn is not None:
        space.transform(turn.T, Q, Q)
    return Q.T, np.triu(R).astype(Q.dtype), *order


def _orthonormalizer(space: Space, Q: Rows) -> Small:
    factor = cholesky_factor(space.inner(Q, Q), epsilon(Q.dtype))
    if factor is None:
        factor = space.triangular_factor(Q)
        if not np.isfinite(scaled_condition(factor)):
            raise la.LinAlgError("Q has dependent columns, so it cannot be made orthonormal. Use method='rhqr'.")
    return factor
