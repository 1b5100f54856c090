"""The Arnoldi decomposition as a public function."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Array, Comm, Matrix, Seed, SketchChoice, Small
from ..monitoring import Monitors, Status
from ..operators.products import bind
from ..options import Options, with_shared_options
from ..orthogonalization.basis import Purpose
from ..orthogonalization.registry import Orth
from ..session import Session
from ..validation import as_count, as_square, as_vector, working_dtype
from .arnoldi import Arnoldi


class ArnoldiDecomposition(NamedTuple):
    """A basis and a Hessenberg matrix with ``A @ V[:, :H.shape[1]] == V @ H``."""

    V: Array
    H: Small


@with_shared_options
def sarnoldi(
    A: Matrix,
    b: ArrayLike,
    m: int,
    *,
    orth: Orth = "auto",
    sketch: SketchChoice = "auto",
    sketch_size: int | None = None,
    rng: Seed = None,
    monitor: Monitors = None,
    workers: int | None = None,
    comm: Comm = None,
) -> ArnoldiDecomposition:
    """Compute a randomized Arnoldi decomposition ``A V[:, :m] = V H``.

    Parameters
    ----------
    A : ndarray, sparse array or LinearOperator, shape (n, n)
        The matrix.
    b : array_like, shape (n,)
        The start vector, not zero. The first column of `V` is a positive multiple of it.
    m : int
        The number of steps.
    {orth}
    {sketch}
    {monitor}
    {parallel}

    Returns
    -------
    V : ndarray, shape (n, m + 1)
        A basis of the Krylov space. It is orthonormal for an exact strategy; otherwise its sketch is,
        and its condition number is about 3. Pass a ``sketch`` of your own to know which sketch.
    H : ndarray, shape (m + 1, m)
        Upper Hessenberg. If the space becomes invariant after ``k <= m`` steps, or a monitor stops
        there, `V` has ``k`` or ``k + 1`` columns and `H` has ``k``.

    Notes
    -----
    The result is a named tuple. A record's ``residual`` is the share of the last product that lay outside
    the basis.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_sketch import sarnoldi
    >>> A = np.diag(np.arange(1.0, 501))
    >>> V, H = sarnoldi(A, np.ones(500), 10, orth="rgs")
    >>> V.shape, H.shape, np.allclose(A @ V[:, :10], V @ H)
    ((500, 11), (11, 10), True)
    """
    with Session(Options(orth, sketch, sketch_size, rng, monitor, workers, comm)) as session:
        A = as_square(A, "A", distributed=comm is not None)
        start = as_vector(b, "b", A.shape[0])
        m = as_count(m, "m")
        space = session.start(A, working_dtype(A.dtype, start.dtype), same=m)
        session.note_method("Arnoldi")
        basis = session.basis(min(m, space.dimension) + 1, Purpose.ORTHONORMAL)
        arnoldi = Arnoldi(bind(A, space, session.dtype, "A"), basis)
        if not len(arnoldi.start([start])):
            raise ValueError("b must not be zero.")
        novelty = 1.0
        # An exhausted basis may go on: it projects fully whenever its conditioning is at stake.
        while arnoldi.steps < m and not arnoldi.invariant and not session.stopped:
            column = arnoldi.step()
            column = abs(arnoldi.basis.coordinates(column))
            novelty = column[-1] / np.hypot.reduce(column) if column.any() else 0.0
            session.report(arnoldi.steps, arnoldi.operator.count, novelty)
        rows, factor = arnoldi.basis.release()
        status = Status.STOPPED if session.stopped else Status.CONVERGED
        session.report(arnoldi.steps, arnoldi.operator.count, novelty, status)
        return ArnoldiDecomposition(rows.T, np.triu(arnoldi.projection(factor), -1).astype(session.dtype))
