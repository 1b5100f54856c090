"""From a checked request to SciPy's results and exceptions."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Array, Small
from ..errors import ConvergenceWarning, warn
from ..krylov.signs import standard_phases
from ..krylov.starts import Certify, warn_of_sector
from ..monitoring import Status
from ..operators.scaling import mirror_sample
from ..session import Session
from ..validation import complex_if, dense
from .gate import Gate
from .iteration import Tally
from .plan import may_take_shortcuts
from .request import Request
from .search import Outcome, Search, permute_rows
from .selection import hermitian_order
from .structure import PLAIN_ASYMMETRY, as_hermitian, in_better_units, plainly_not_hermitian, restore_units

Result = Array | tuple[Array, Array]

#: Half of the digits of single precision: an error that no caller would take for rounding.
_MOST_BLUR = 3e-4


def solve(session: Session, request: Request) -> Result:
    """Return what `seigs` or `seigsh` returns."""
    space = session.start(request.A, request.dtype, request.settings(), basis=request.ncv or 2 * request.k)
    n, dtype = space.dimension, session.dtype
    if request.k >= n - (0 if request.hermitian and dtype.kind != "c" else 1):
        return _all_eigenvalues(request, session)
    request.basis_length(n)  # a bad ncv should raise before any work
    if request.which == "BE" and request.k == 1:
        raise ArpackError(-13, {-13: "which='BE' takes eigenvalues from both ends, so k must be at least 2."})
    if request.v0 is not None and not space.norm(request.v0.astype(dtype)):
        raise ArpackError(-9, {-9: "Starting vector v0 is zero."})

    misfits = plainly_not_hermitian(request) if request.hermitian and not session.ranks.distributed else []
    if misfits:
        text = f"{misfits[0]} is not Hermitian, so seigsh gives no eigenpairs of it."
        warn(UserWarning(f"{text} Pass both triangles, or use seigs."))
        request = request._replace(accelerate=None, certify=Certify.NEVER)

    tally = Tally(request.maxiter or 10 * n)
    outcome = _search(session, request, tally)
    values = outcome.values.astype(np.finfo(dtype).dtype if request.hermitian else complex_if(True, dtype))
    status, vectors, (residuals, _, usable, _) = outcome.status, outcome.vectors, outcome.verdict
    if vectors is not None:
        vectors *= standard_phases(space, vectors)[:, None]
    ending = Status.STAGNATED if status is Status.CONVERGED and not usable.all() else status
    session.report(tally.steps, tally.products, residuals.max(), ending, ritz_values=values, ritz_residuals=residuals)
    if status is not Status.STOPPED and not outcome.converged.all():
        raise _no_convergence(request, tally, outcome, values)
    if status is not Status.STOPPED and not misfits and (complaint := _complaint(request, outcome)):
        warn(complaint)
    if outcome.left_sector:
        warn_of_sector()

    order = np.arange(request.k)
    if request.hermitian:
        order = hermitian_order(values, request.which, request.return_eigenvectors, request.sigma is not None)
    if vectors is None or not request.return_eigenvectors:
        return values[order]
    permute_rows(vectors, order)
    return values[order], vectors.T


def _search(session: Session, request: Request, tally: Tally) -> Outcome:
    """Solve the problem, or one with the same eigenvalues that its entries show to be easier."""
    if request.hermitian or not request.is_explicit or session.ranks.distributed:
        return Search(session, request, tally).run()
    sample = mirror_sample(request.A)
    if may_take_shortcuts(session, request) and (hermitian := as_hermitian(request, sample)):
        session.note_method("A is Hermitian")
        outcome = Search(session, hermitian, tally).run()
        rows = outcome.vectors
        return outcome._replace(vectors=None if rows is None else rows.astype(complex_if(True, rows.dtype), copy=False))
    rejected: list[Outcome] = []
    for balanced, scales in in_better_units(request, sample):
        session.note_method("balancing")
        # The similarity is exact, so values that pass in these units are right. Vectors must pass in the caller's.
        outcome = Search(session, balanced, tally).run()
        if outcome.vectors is not None:
            restore_units(request, outcome.vectors, scales)
            outcome = outcome._replace(
                verdict=Gate(session, request).judge(outcome.values, outcome.vectors.__getitem__)
            )
        if outcome.is_final:
            return outcome
        rejected = [min([outcome, *rejected], key=_demerit)]
        tally.renew()
    return min([Search(session, request, tally).run(), *rejected], key=_demerit)


def _demerit(outcome: Outcome) -> tuple[bool, bool, float]:
    return outcome.demerit


def _complaint(request: Request, outcome: Outcome) -> ConvergenceWarning | None:
    """Return what is wrong with converged pairs, if anything is."""
    verdict, scaling = outcome.verdict, "the matrix is badly scaled or far from normal"
    residual, advice = float(verdict.residuals.max()), "Rescale the unknowns, or pass another sigma."
    if verdict.flaw > PLAIN_ASYMMETRY:
        demand = "linear and Hermitian" if request.hermitian else "linear"
        text = f"The operator is not {demand}, by {verdict.flaw:.0e} of its norm, so the pairs are not its eigenpairs."
        return ConvergenceWarning(text, residual)
    if not verdict.usable.all():
        text = f"No method brought the true relative residuals below {residual:.0e}, perhaps as {scaling}. {advice}"
        return ConvergenceWarning(text, residual)
    if outcome.status is not Status.CONVERGED:
        text = "The pairs have converged, but it could not be shown that they are the ones that"
        return ConvergenceWarning(f"{text} which={request.which!r} asks for. {_advice(request)}", residual)
    if outcome.blur > _MOST_BLUR:
        text = f"Rounding errors may have moved the eigenvalues by {outcome.blur:.0e} of their size, as {scaling}."
        return ConvergenceWarning(f"{text} {advice}", outcome.blur)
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
    if request.hermitian:
        return session.space.call(
            lambda: la.eigh(request.A, dense(request.M), eigvals_only=not request.return_eigenvectors)
        )
    return session.space.call(lambda: la.eig(request.A, dense(request.M), right=request.return_eigenvectors))


def _advice(request: Request) -> str:
    interior = "; for small or interior eigenvalues, pass sigma" if request.sigma is None else ""
    return f"Try a larger ncv or maxiter, or a looser tol{interior}."


def _no_convergence(request: Request, tally: Tally, outcome: Outcome, values: Small) -> Exception:
    vectors, residuals = outcome.vectors, outcome.verdict.residuals
    good = outcome.converged & outcome.verdict.usable
    assert vectors is not None
    error = ArpackNoConvergence(
        f"No convergence ({tally.cycles} iterations, {good.sum()}/{request.k} eigenvectors converged, "
        f"largest residual {residuals.max():.1e}). {_advice(request)}",
        values[good],
        vectors[good].T,
    )
    error.unconverged_eigenvalues = values[~good]
    error.unconverged_eigenvectors = vectors[~good].T
    error.unconverged_residuals = residuals[~good]
    return error
