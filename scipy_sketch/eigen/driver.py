"""From a checked request to SciPy's results and exceptions."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Array
from ..errors import ConvergenceWarning, warn
from ..krylov.signs import standard_phases
from ..krylov.starts import Certify, warn_of_sector
from ..monitoring import Status
from ..operators.products import bind
from ..operators.traits import PLAIN_ASYMMETRY, Traits
from ..session import Session
from ..validation import complex_if, dense
from .attempt import Evidence, Failure
from .formulations import formulations
from .gate import Gate, Verdict
from .iteration import Work
from .pairs import normalize, permute_rows
from .request import Request
from .search import Eigenpairs, Search
from .selection import hermitian_order

Result = Array | tuple[Array, Array]

#: Half of the digits of single precision: an error that no caller would take for rounding.
_MOST_ROUNDING_ERROR = 3e-4
_BAD_SCALING = "the matrix is badly scaled or far from normal. Rescale the unknowns, or pass another sigma."


def solve(session: Session, request: Request) -> Result:
    space = session.start(request.A, request.dtype, request.settings(), basis=request.ncv or 2 * request.k)
    n, dtype = space.dimension, session.dtype
    if request.k >= n - (0 if request.hermitian and dtype.kind != "c" else 1):
        return _all_eigenvalues(request, session)
    request.basis_length(n)  # a bad ncv should raise before any work
    if request.which == "BE" and request.k == 1:
        raise ArpackError(-13, {-13: "which='BE' takes eigenvalues from both ends, so k must be at least 2."})
    require_start(session, request)

    if misuse := want_of_symmetry(session, request):
        warn(UserWarning(misuse))
        request = request._replace(accelerate=None, certify=Certify.NEVER)

    work = Work(request.maxiter or 10 * n)
    found = _search(session, request, work)
    values = found.values.astype(np.finfo(dtype).dtype if request.hermitian else complex_if(True, dtype))
    status, vectors = found.status, found.vectors
    residuals, usable = found.verdict.residuals, found.verdict.usable
    if vectors is not None:
        vectors = vectors.astype(complex_if(not request.hermitian, dtype), copy=False)
        vectors *= standard_phases(space, vectors)[:, None]
    ending = Status.STAGNATED if status is Status.CONVERGED and not usable.all() else status
    session.report(work.steps, work.products, residuals.max(), ending, ritz_values=values, ritz_residuals=residuals)
    if status is not Status.STOPPED and not found.converged.all():
        raise no_convergence(request, work, found._replace(values=values, vectors=vectors))
    if status is not Status.STOPPED and not misuse and (complaint := _complaint(request, found)):
        warn(complaint)
    if found.left_sector:
        warn_of_sector()

    order = np.arange(request.k)
    if request.hermitian:
        order = hermitian_order(values, request.which, request.return_eigenvectors, request.sigma is not None)
    if vectors is None or not request.return_eigenvectors:
        return values[order]
    permute_rows(vectors, order)
    return values[order], vectors.T


def require_start(session: Session, request: Request) -> None:
    if request.v0 is not None and not session.space.norm(request.v0.astype(session.dtype)):
        raise ArpackError(-9, {-9: "Starting vector v0 is zero."})


def _search(session: Session, request: Request, work: Work) -> Eigenpairs:
    """Solve one formulation after another, for as long as the gate turns their pairs down."""
    best = None
    for name, formulated, traits, scaling in formulations(session, request):
        if name:
            session.note_method(name)
        found = Search(session, formulated, traits, Evidence(work)).run()
        if scaling and found.vectors is not None:
            # The similarity holds entry by entry, so values that pass under it are right. Vectors must pass without it.
            weight = None if request.M is None else bind(request.M, session.space, session.dtype, "M")
            normalize(session.space, weight, scaling.undo(found.vectors, out=found.vectors))
            found = found._replace(verdict=Gate(session, request, work).judge(found.values, found.vectors.__getitem__))
        best = found.or_better(best)
        if found.failure not in (Failure.INEXACT, Failure.UNUSABLE):
            break
        work.renew()
    assert best is not None
    return best


def want_of_symmetry(session: Session, request: Request) -> str | None:
    """Return a message if an explicit matrix of a Hermitian problem is plainly not."""
    if not request.hermitian or session.ranks.distributed:
        return None
    for name, traits in (("A", session.traits), ("M", None if request.M is None else Traits(request.M))):
        if traits is not None and traits.is_local and traits.asymmetry > PLAIN_ASYMMETRY:
            return f"{name} is not Hermitian, so seigsh gives no eigenpairs of it. Pass both triangles, or use seigs."
    return None


def complaint_about_residuals(request: Request, verdict: Verdict) -> ConvergenceWarning | None:
    residual = float(verdict.residuals.max())
    if verdict.flaw > PLAIN_ASYMMETRY:
        demand = "linear and Hermitian" if request.hermitian else "linear"
        text = f"The operator is not {demand}, by {verdict.flaw:.0e} of its norm, so the pairs are not its eigenpairs."
        return ConvergenceWarning(text, residual)
    if not verdict.usable.all():
        text = f"No method brought the true relative residuals below {residual:.0e}, perhaps as {_BAD_SCALING}"
        return ConvergenceWarning(text, residual)
    return None


def _complaint(request: Request, found: Eigenpairs) -> ConvergenceWarning | None:
    """Return what is wrong with converged pairs, if anything is."""
    if complaint := complaint_about_residuals(request, found.verdict):
        return complaint
    residual = float(found.verdict.residuals.max())
    if found.status is not Status.CONVERGED:
        text = "The pairs have converged, but it could not be shown that they are the ones that"
        return ConvergenceWarning(f"{text} which={request.which!r} asks for. {_advice(request)}", residual)
    if found.rounding_error > _MOST_ROUNDING_ERROR:
        text = f"Rounding errors may have moved the eigenvalues by {found.rounding_error:.0e} of their size"
        return ConvergenceWarning(f"{text}, as {_BAD_SCALING}", found.rounding_error)
    return None


def _all_eigenvalues(request: Request, session: Session) -> Result:
    solver, bound = ("eigh", "N") if request.hermitian else ("eig", "N - 1")
    warn(RuntimeWarning(f"k >= {bound} for an N * N matrix, so scipy.linalg.{solver} is tried, for all eigenvalues."))
    if not isinstance(request.A, np.ndarray) or not request.is_explicit or session.ranks.distributed:
        kind = "sparse" if sp.issparse(request.A) else "LinearOperator"
        raise TypeError(
            f"Cannot use scipy.linalg.{solver} for {kind} input with k >= {bound}. Pass arrays, or reduce k."
        )
    session.report(0, 0, 0.0, Status.CONVERGED)
    A = request.A
    M = dense(request.M)
    with_vectors = request.return_eigenvectors
    if request.hermitian:
        return session.space.call(lambda: la.eigh(A, M, eigvals_only=not with_vectors))
    return session.space.call(lambda: la.eig(A, M, right=with_vectors))


def _advice(request: Request) -> str:
    interior = "; for small or interior eigenvalues, pass sigma" if request.sigma is None else ""
    return f"Try a larger ncv or maxiter, or a looser tol{interior}."


def no_convergence(request: Request, work: Work, found: Eigenpairs) -> Exception:
    values, vectors, residuals = found.values, found.vectors, found.verdict.residuals
    good = found.converged & found.verdict.usable
    assert vectors is not None
    error = ArpackNoConvergence(
        f"No convergence ({work.cycles} iterations, {good.sum()}/{request.k} eigenvectors converged, "
        f"largest residual {residuals.max():.1e}). {_advice(request)}",
        values[good],
        vectors[good].T,
    )
    error.unconverged_eigenvalues = values[~good]
    error.unconverged_eigenvectors = vectors[~good].T
    error.unconverged_residuals = residuals[~good]
    return error
