"""From a request to its solution: blocks of columns, real arithmetic where it serves, and SciPy's reports."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning

from ...aliases import Array, Explicit
from ...errors import ConvergenceWarning, warn
from ...monitoring import Status
from ...operators.inverses import SingularPattern
from ...session import Session
from ...validation import dense, double
from . import plan
from .prepared import Prepared, SingularFactor
from .refinement import DirectSolve
from .repeats import LastMatrix
from .request import Request


def solve(session: Session, request: Request, last: LastMatrix | None) -> Explicit:
    """Return the solutions as columns: a CSC array if b is sparse."""
    A, b = request.A, request.b
    if not all(b.shape):
        return b.astype(request.dtype)
    # Real and imaginary parts are columns of their own, so that a real matrix keeps a real set-up.
    dtype = request.dtype if A.dtype.kind == "c" else np.finfo(request.dtype).dtype
    prepared = Prepared(A, dtype, keeps_setups=False) if last is None else last.recall(A, dtype)
    session.start(prepared.rows, double(dtype))
    refinement = DirectSolve(session, request, prepared)
    try:
        blocks = list(_blocks(session, request, refinement))
    except MemoryError as error:
        tried = f"Tried: {session.methods}. " if session.methods else ""
        raise MemoryError(f"sspsolve cannot solve this system in memory. {tried}{str(error).strip()}") from None
    except (SingularFactor, SingularPattern):
        session.report(0, 0, np.nan, Status.STAGNATED)
        if sp.issparse(b):
            raise RuntimeError("Factor is exactly singular") from None
        warn(MatrixRankWarning("Matrix is exactly singular"))
        return np.full(b.shape, np.nan, request.dtype)
    refinement.finish()
    if refinement.is_far_off and not session.stopped:
        warn(ConvergenceWarning(f"sspsolve ended at a backward error of {refinement.error:.1e}.", refinement.error))
    return blocks[0] if len(blocks) == 1 else sp.hstack(blocks, "csc") if sp.issparse(b) else np.hstack(blocks)


def _blocks(session: Session, request: Request, refinement: DirectSolve) -> Iterator[Explicit]:
    n, count = request.b.shape
    wide = double(request.dtype)
    width = plan.columns_at_once(n, wide)
    parts = wide.itemsize // session.dtype.itemsize
    for first in range(0, count, width):
        b: Array = np.ascontiguousarray(dense(request.b[:, first : first + width]), wide)
        x = refinement.solve(b.view(session.dtype), parts * max(count - first - width, 0))
        x = np.ascontiguousarray(x).view(wide).astype(request.dtype, copy=False)
        yield sp.csc_array(x) if sp.issparse(request.b) else x
