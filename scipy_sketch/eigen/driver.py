"""From a checked request to SciPy's results and exceptions."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Array, Indices, Rows, Small
from ..errors import ConvergenceWarning, warn
from ..monitoring import Status
from ..operators.scaling import mirror_sample
from ..session import Session
from ..validation import complex_if, dense
from .iteration import Tally
from .plan import may_take_shortcuts
from .request import Request
from .search import Outcome, Search
from .selection import hermitian_order
from .structure import as_hermitian, in_better_units, plainly_not_hermitian, restore_units

Result = Array | tuple[Array, Array]

#: Half of the digits of single precision: an error that no caller would take for rounding.
_MOST_BLUR = 3e-4


def solve(session: Session, request: Request) -> Result:
    """Return what `seigs` or `seigsh` returns."""
    space = session.start(request.A, request.dtype, request.settings())
    n, dtype = space.dimension, session.dtype
    if request.k >= n - (0 if request.hermitian and dtype.kind != "c" else 1):
        return _all_eigenvalues(request, session)
    request.basis_length(n)  # a bad ncv should raise before any work
    if request.which == "BE" and request.k == 1:
        raise ArpackError(-13, {-13: "which='BE' takes eigenvalues from both ends, so k must be at least 2."})
    if request.v0 is not None and not space.norm(request.v0.astype(dtype)):
        raise ArpackError(-9, {-9: "Starting vector v0 is zero."})

    tally = Tally(request.maxiter or 10 * n)
    status, pairs, converged, _ = outcome = _search(session, request, tally)
    values = pairs.values.astype(np.finfo(dtype).dtype if request.hermitian else complex_if(True, dtype))
    details = {"ritz_values": values, "ritz_residuals": pairs.residuals}
    session.report(tally.steps, tally.products, pairs.residuals.max(), status, **details)
    if status not in (Status.CONVERGED, Status.STOPPED):
        if not converged.all():
            raise _no_convergence(request, tally, outcome, values)
        text = (
            f"The pairs have converged, but it could not be shown that they are the ones that which={request.which!r}"
        )
        warn(ConvergenceWarning(f"{text} asks for. {_advice(request)}", float(pairs.residuals.max())))
    elif outcome.blur > _MOST_BLUR:
        text = f"Rounding errors may have moved the eigenvalues by {outcome.blur:.0e} of their size, as the matrix is"
        advice = "badly scaled or far from normal. Rescale the unknowns, or pass sigma."
        warn(ConvergenceWarning(f"{text} {advice}", outcome.blur))
    vectors = pairs.vectors if request.return_eigenvectors else None
    if request.hermitian:
        order = hermitian_order(values, request.which, request.return_eigenvectors, request.sigma is not None)
        values = values[order]
        if vectors is not None:
            _permute_rows(vectors, order)
    return values if vectors is None else (values, vectors.T)


def _search(session: Session, request: Request, tally: Tally) -> Outcome:
    """Solve the problem, or one with the same eigenvalues that its entries show to be easier."""
    if session.ranks.distributed:
        return Search(session, request, tally).run()
    if request.hermitian and (names := plainly_not_hermitian(request)):
        warn(
            UserWarning(
                f"{names[0]} is not Hermitian, so seigsh gives no eigenpairs of it. Pass both triangles, or use seigs."
            )
        )
        return Search(session, request._replace(accelerate=None), tally, certifies=False).run()
    if request.hermitian or not request.is_explicit:
        return Search(session, request, tally).run()
    sample = mirror_sample(request.A)
    if may_take_shortcuts(session, request) and (hermitian := as_hermitian(request, sample)):
        session.note_method("A is Hermitian")
        outcome = Search(session, hermitian, tally).run()
        rows = outcome.pairs.vectors
        rows = None if rows is None else rows.astype(complex_if(True, rows.dtype), copy=False)
        return outcome._replace(pairs=outcome.pairs._replace(vectors=rows))
    for balanced, scales in in_better_units(request, sample):
        session.note_method("balancing")
        outcome = Search(session, balanced, tally).run()
        if restore_units(request, outcome.pairs, scales) or outcome.status is not Status.CONVERGED:
            return outcome
        del outcome
        tally.limit += tally.cycles
    return Search(session, request, tally).run()


def _permute_rows(rows: Rows, order: Indices) -> None:
    """Reorder in place by swaps, since a copy would double the memory of the result."""
    for target, source in enumerate(order):
        while source < target:
            source = order[source]
        rows[[target, source]] = rows[[source, target]]


def _all_eigenvalues(request: Request, session: Session) -> Result:
    solver, bound = ("eigh", "N") if request.hermitian else ("eig", "N - 1")
    warn(RuntimeWarning(f"k >= {bound} for an N * N matrix, so scipy.linalg.{solver} is tried, for all eigenvalues."))
    if not isinstance(request.A, np.ndarray) or not request.is_explicit or session.ranks.distributed:
        kind = "sparse" if sp.issparse(request.A) else "LinearOperator"
        raise TypeError(
            f"Cannot use scipy.linalg.{solver} for {kind} input with k >= {bound}. Pass arrays, or reduce k."
        )
    session.report(0, 0, 0.0, Status.CONVERGED)
    if request.hermitian:
        return session.space.call(
            lambda: la.eigh(request.A, dense(request.M), eigvals_only=not request.return_eigenvectors)
        )
    return session.space.call(lambda: la.eig(request.A, dense(request.M), right=request.return_eigenvectors))


def _advice(request: Request) -> str:
    interior = "; for small or interior eigenvalues, pass sigma" if request.sigma is None else ""
    return f"Try a larger ncv or maxiter, or a looser tol{interior}."


def _no_convergence(request: Request, tally: Tally, outcome: Outcome, values: Small) -> Exception:
    vectors, good = outcome.pairs.vectors, outcome.converged
    assert vectors is not None
    error = ArpackNoConvergence(
        f"No convergence ({tally.cycles} iterations, {good.sum()}/{request.k} eigenvectors converged, "
        f"largest residual {outcome.pairs.residuals.max():.1e}). {_advice(request)}",
        values[good],
        vectors[good].T,
    )
    error.unconverged_eigenvalues = values[~good]
    error.unconverged_eigenvectors = vectors[~good].T
    error.unconverged_residuals = outcome.pairs.residuals[~good]
    return error
