"""QR by any strategy of the registry, and the last pass that all methods share."""

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Rows, Small
from ..errors import warn
from ..orthogonalization.basis import Purpose
from ..orthogonalization.helpers.tall_qr import tall_qr
from ..parallel.space import Space
from ..session import Session

_BAD_CONDITION = 100.0


def by_strategy(
    session: Session, rows: Rows, block_size: int, mixed_precision: bool, method: str
) -> tuple[Rows, Small]:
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
    """Orthonormalize and pivot as asked, and return the results of `sqr`."""
    order = []
    if orthonormal:
        R = tall_qr(space, Q) @ R
    if pivoting:
        rotation, R, *order = la.qr(R, pivoting=True)
        space.transform(rotation.T, Q, Q)
    return Q.T, np.triu(R).astype(Q.dtype), *order
