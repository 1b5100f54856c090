"""Randomized Cholesky QR (Balabanov, 2022): the triangular factor comes from the sketch alone.

Q = W R⁻¹ then has an orthonormal sketch, and so a small condition number.
"""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Explicit, Rows, Small
from ..orthogonalization.helpers.factors import invert_triangular, r_factor, scaled_condition
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from ..sketches.drawing import MAX_DISTORTION, PromotedEmbedding
from ..validation import double

_WITNESS_ROWS = 32
# Up to this condition, multiplying by the inverse is as accurate as substitution, and faster.
_BENIGN_CONDITION = 10.0


def sketched_factor(
    session: Session,
    columns: Callable[[], Iterable[Explicit]],
    name: str,
    rows: int,
    beside: Rows | None = None,
    mixed_precision: bool = True,
) -> Small:
    """Return R of the QR factorization of the sketch of a matrix, and of more vectors beside it, in one reduction.

    ``columns`` yields those of the matrix in groups, as rows. A second, small sketch goes along as a witness. If the
    first has lost a direction of the matrix, the witness shows it, and a safer one is drawn.
    """
    space, sketches = session.space, session.sketches
    embedding = sketches.draw(space, rows, for_blocks=True)
    witness = sketches.draw_default(space, _WITNESS_ROWS, for_blocks=True)
    while True:
        main = PromotedEmbedding(embedding) if mixed_precision else embedding
        both = [(space.local_sketch(main, group), space.local_sketch(witness, group)) for group in columns()]
        mains, witnesses = zip(*both, strict=True)
        local = np.vstack(mains if beside is None else [*mains, space.local_sketch(main, beside)])
        short = space.total([np.append(local, np.vstack(witnesses))])
        count = sum(map(len, mains))
        if not np.isfinite(short).all():
            finite = all(np.isfinite(group.data if sp.issparse(group) else group).all() for group in columns())
            if not all(space.ranks.gather(finite)):
                raise ValueError(f"{name} contains NaN or inf.")
            raise ValueError(f"The entries of {name} are so large that sums of them overflow.")
        short = short.astype(double(session.dtype) if mixed_precision else session.dtype)
        factor = r_factor(short[: local.size].reshape(local.shape).T)
        if _agrees(factor[:count, :count], short[local.size :].reshape(count, -1), epsilon(session.dtype)):
            return factor * np.where(factor.diagonal().real < 0, -1, 1).astype(factor.dtype)[:, None]
        embedding = sketches.redraw(space, count, embedding)


def _agrees(factor: Small, witness: Small, eps: float) -> bool:
    """Tell whether W R⁻¹ has columns of moderate length, leaving out directions at the level of rounding."""
    scales = np.maximum(abs(factor).max(axis=0), abs(witness).max(axis=1))
    scales[scales == 0] = 1
    regularized = r_factor(np.vstack([factor / scales, 4 * MANY_ROUNDINGS * eps * np.eye(len(scales))]))
    columns = la.solve_triangular(regularized, witness / scales[:, None], trans="T")
    return bool(np.linalg.norm(columns, axis=1).max() < MAX_DISTORTION)


def randomized_cholesky(
    session: Session, rows: Rows, sketch_rows: int, mixed_precision: bool
) -> tuple[Rows, Small] | None:
    """Return the rows of Q and R, or None if the vectors are too close to dependent for this method."""
    session.note_method("randomized Cholesky QR")
    factor = sketched_factor(session, lambda: [rows], "W", sketch_rows, None, mixed_precision)
    condition = scaled_condition(factor)
    if condition * epsilon(rows.dtype) * len(rows) ** 0.5 > 0.02:
        return None
    Q = np.empty(rows.shape, rows.dtype)
    if condition > _BENIGN_CONDITION:
        session.space.substitute(factor, rows, Q)
    else:
        session.space.transform(invert_triangular(factor).T, rows, Q)
    return Q, factor
