"""Two-sided randomized Gram-Schmidt (Grigori, Piccinini and Simunec, 2025).

After each column, the sketches of the two bases are biorthogonal.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from ..aliases import Array, Comm, DType, Rows, Seed, SketchChoice
from ..errors import warn
from ..options import Options, with_shared_options
from ..orthogonalization.basis import SketchFailure
from ..orthogonalization.helpers.factors import length
from ..orthogonalization.helpers.sketched import check_distortion
from ..parallel.space import Embedding, Space
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from ..sketches.drawing import PromotedEmbedding
from ..validation import as_columns, double, working_dtype


@with_shared_options
def sbiorthogonalize(
    X: ArrayLike,
    Y: ArrayLike,
    *,
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    workers: int | None = None,
    comm: Comm = None,
) -> tuple[Array, Array]:
    """Make bases of two subspaces whose sketches are biorthogonal.

    Parameters
    ----------
    X, Y : array_like, shape (n, m)
        The vectors, with ``m <= n``.
    {sketch}
    {parallel}

    Returns
    -------
    Q, P : ndarray, shape (n, m)
        Their leading columns span those of `X` and of `Y`, and ``(S @ P).conj().T @ (S @ Q)`` is the
        identity for the sketch ``S``. Pass a ``sketch`` of your own to know ``S``.

    Raises
    ------
    scipy.linalg.LinAlgError
        At a breakdown: a column depends on the earlier ones, or a pair has orthogonal sketches.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If a near breakdown has spoilt the biorthogonality.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import SparseSign, sbiorthogonalize
    >>> X, Y = np.random.default_rng(0).random((2, 1000, 4))
    >>> S = SparseSign(64, 1000, rng=1)
    >>> Q, P = sbiorthogonalize(X, Y, sketch=S)
    >>> np.allclose((S @ P).T @ (S @ Q), np.eye(4))
    True
    """
    with Session(Options("auto", sketch, sketch_size, rng, None, workers, comm)) as session:
        left, right = as_columns(X, "X"), as_columns(Y, "Y")
        if left.shape != right.shape:
            raise ValueError(f"X and Y must have the same shape, not {left.shape} and {right.shape}.")
        count = left.shape[1]
        space = session.start(left, working_dtype(left.dtype, right.dtype), count)
        if count > space.dimension:
            raise ValueError(f"X and Y have more columns than rows, {count} against {space.dimension}.")
        session.sketches.check_embeds(space, count, session.dtype)
        embedding = session.sketches.draw(space, session.sketches.rows_for(count))
        session.note_method("two-sided randomized Gram-Schmidt")
        while True:
            try:
                return _two_sided(space, PromotedEmbedding(embedding), left.T, right.T, session.dtype)
            except SketchFailure:
                embedding = session.sketches.redraw(space, count, embedding)


def _two_sided(space: Space, embedding: Embedding, X: Rows, Y: Rows, dtype: DType) -> tuple[Array, Array]:
    count = len(X)
    eps = epsilon(dtype)
    bases = np.empty((2, *X.shape), dtype)
    sketches = np.zeros((2, count, embedding.rows), double(dtype))
    for index in range(count):
        for side, (name, vectors) in enumerate((("X", X), ("Y", Y))):
            rows = bases[side, : index + 1]
            duals = sketches[1 - side, :index].conj()
            norm = space.norm(space.load(vectors[index], rows[-1])) or 1.0
            measured = space.sweep(rows[-1:], mix=(np.array([1 / norm]), rows[-1:]), sketch=embedding)
            for _ in range(2):
                measured = space.sweep(rows[-1:], mix=(np.append(-duals @ measured.sketch, 1), rows), sketch=embedding)
            if measured.norm <= MANY_ROUNDINGS * eps:
                raise la.LinAlgError(f"Breakdown at column {index}: in {name} it depends on the earlier columns.")
            check_distortion(measured.norm, length(measured.sketch))
            sketches[side, index] = measured.sketch
        q, p = sketches[:, index]
        cosine = np.vdot(p, q) / (length(p) * length(q))
        if abs(cosine) <= MANY_ROUNDINGS * eps:
            raise la.LinAlgError(f"Breakdown at column {index}: what is new in X and in Y has orthogonal sketches.")
        for side, scale in enumerate(np.array([1 / length(q), cosine / abs(cosine) / length(p)]) / abs(cosine) ** 0.5):
            space.mix(np.array([scale]), bases[side, index : index + 1], bases[side, index])
            sketches[side, index] *= scale
    defect = abs(sketches[1].conj() @ sketches[0].T - np.eye(count)).max(initial=0)
    if defect > eps ** (1 / 3):
        warn(la.LinAlgWarning(f"A near breakdown has left the sketches biorthogonal only to {defect:.1e}."))
    return bases[0].T, bases[1].T
