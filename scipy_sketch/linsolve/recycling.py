"""What one linear solve leaves for the next."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..aliases import Rows, Vector
from ..operators.residual_polynomial import ResidualPolynomial
from ..validation import optional_count


class Lessons(NamedTuple):
    """The contents of a `RecycledSpace`."""

    #: The storage of a `Deflation`, and the rows of it that are in use.
    U: Rows
    C: Rows
    size: int
    #: The degrees that the plan asked for, and the polynomials that they gave.
    degrees: tuple[int, ...]
    polynomials: tuple[ResidualPolynomial, ...]
    #: The image of a fixed random vector, by which a change of the matrix is noticed.
    fingerprint: Vector
    #: Whether the preconditioner was found to vary.
    varies: bool
    #: The steps of recent solves, and the solves since the matrix last changed.
    steps: int
    solves: int


class RecycledSpace:
    """What `sgmres` or `sspsolve` has learned about a matrix, kept for later systems with the same or a similar one.

    Pass one instance as ``recycle`` to each solve of a Newton iteration, a time loop or a sweep. It holds the
    factors or the multigrid hierarchy, if the solves have come to need one. Otherwise it holds the directions in
    which GMRES converges most slowly, and its polynomial; each solve deflates those directions and improves them.

    Parameters
    ----------
    size : int, optional
        The most directions to keep. Each takes two vectors, on top of the memory that ``restart`` allows. The
        default is up to 40, as far as they fit in that memory.

    See Also
    --------
    sgmres, sspsolve

    Notes
    -----
    One product shows whether the matrix or the preconditioner has changed. If so, the directions cost a step
    each to bring up to date, and old factors or levels serve as a preconditioner until new ones would be cheaper.
    A space that no longer suits the matrix costs steps but not accuracy, since success is judged on the true residual.

    It can be pickled and copied. A copy builds its factors or levels anew when it is first used. Across ranks, each
    rank has its own, which holds that rank's rows. Solves that run at once need one each.

    Examples
    --------
    >>> import numpy as np
    >>> import scipy.sparse as sp
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> from scipy_sketch import History, RecycledSpace, sgmres
    >>> A = aslinearoperator(sp.diags_array(np.append([1e-3, 2e-3, 4e-3], np.linspace(1, 9, 997))))
    >>> space, first, second = RecycledSpace(), History(), History()
    >>> x, info = sgmres(A, np.ones(1000), rtol=1e-8, recycle=space, monitor=first)
    >>> x, info = sgmres(A, np.cos(np.arange(1000)), rtol=1e-8, recycle=space, monitor=second)
    >>> info, second.matvecs < first.matvecs / 2
    (0, True)
    """

    # The ladder's part. Pickles of version 2 lack it, and none holds the set-up, which is built anew from the rung.
    _rung: str | None = None
    _time_spent: float = 0.0
    _setup: Any = None

    def __init__(self, size: int | None = None) -> None:
        self.size = optional_count(size, "size")
        self._order: int | None = None
        self._lessons: Lessons | None = None

    def __repr__(self) -> str:
        held = f"{self._lessons.size} directions of length {self._order}" if self._lessons else "nothing"
        held = self._setup.preconditioner.name if self._setup else held
        return f"<RecycledSpace(size={self.size}) that holds {held}>"

    def __getstate__(self) -> dict[str, object]:
        """Leave out the unused storage, and share none: solves update it in place."""
        held = self._lessons
        if held is not None:
            spare_row = np.zeros_like(held.C[:1])
            held = held._replace(U=held.U[: held.size].copy(), C=np.vstack([held.C[: held.size], spare_row]))
        return {**vars(self), "_lessons": held, "_setup": None}

    def _check_order(self, n: int) -> None:
        if self._order not in (None, n):
            raise ValueError(
                f"recycle was used with a matrix of size {self._order}, but A has {n} rows. Use a new RecycledSpace."
            )

    def _summary(self) -> tuple[object, ...]:
        """Return what the spaces of all ranks must share."""
        held = self._lessons
        lessons = held and (held.size, held.degrees, held.C.dtype.name, held.steps, held.solves)
        return self.size, lessons, self._rung, self._time_spent, self._setup is None
