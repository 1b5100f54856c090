"""From a checked request to SciPy's results, warnings and exceptions."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Rows, Vector
from ..eigen.iteration import Work
from ..errors import ConvergenceWarning, warn
from ..krylov.signs import standard_phases
from ..krylov.starts import has_zeros, lies_outside, warn_of_sector
from ..monitoring import Status
from ..operators.products import Operator
from ..operators.rectangular import bind_rectangular
from ..parallel.distributed import DistributedMatrix
from ..parallel.space import Space
from ..session import Session
from ..validation import is_explicit, working_dtype
from .gate import allowance
from .plan import Method, Plan, limits
from .request import Request
from .search import Candidate, Search
from .transformations import Plain


def solve(session: Session, request: Request) -> Any:
    dtype = working_dtype(request.A.dtype)
    long = session.start(request.A, dtype, request.settings(), basis=request.ncv or 3 * request.k)
    if long.dimension < request.columns:
        raise ValueError(f"Across ranks A must not be wide, but it is {long.dimension} x {request.columns} in all.")
    if request.solver == "lobpcg" and request.columns < 5 * request.k:
        warn(UserWarning(f"The problem size, {request.columns}, is too small for LOBPCG to find k={request.k} values."))
    short = _short_space(session, request)
    work = Work(*limits(request))
    if request.v0 is not None:
        session.forget_seed()  # a given v0 overrules rng
    A = bind_rectangular(request.A, long, short, session.dtype).counted_by(work)
    plain = Plain.normalized(A, short.random(session.generator(), session.dtype))
    v0 = _given_start(request, plain.operator)
    search = Search(session, request, plain, work, v0)
    candidate, residual = search.run()

    left, values, right = candidate.triplets
    values = plain.singular_values(values)
    has_failed = candidate.is_complete and residual > allowance(request, A, is_last_word=True)
    status = Status.STAGNATED if has_failed else candidate.status
    session.report(work.steps, work.products, residual, status, ritz_values=values)
    if has_failed:
        warn(_misfit_warning(request, candidate, residual))
    elif candidate.status in (Status.MAX_ITERATIONS, Status.STAGNATED):
        _give_notice(request, search.plan, A, work, candidate)
    elif candidate.status is Status.CONVERGED and _has_left_sector(request, short, v0, right):
        warn_of_sector()

    values = values.astype(np.finfo(session.dtype).dtype)
    if not request.vectors:
        return values
    phases = standard_phases(short, right)[:, None]
    left *= phases
    right = _whole_rows(A, right * phases).conj()
    u, vh = (right.T, left) if request.flipped else (left.T, right)
    return None if request.vectors == "vh" else u, values, None if request.vectors == "u" else vh


def _short_space(session: Session, request: Request) -> Space:
    if isinstance(request.A, DistributedMatrix):
        return session.space
    edges = np.arange(session.ranks.size + 1) * request.columns // session.ranks.size
    return session.space_of(np.diff(edges).tolist(), split=False)


def _given_start(request: Request, matrix: Operator) -> Vector | None:
    """Return this rank's part of v0 as a vector of the short side."""
    short = matrix.domain
    if request.v0 is None:
        return None
    v0 = request.v0.conj() if request.flipped else request.v0
    v0 = v0 if matrix.dtype.kind == "c" else v0.real + v0.imag
    if not request.starts_on_long_side and not isinstance(request.A, DistributedMatrix):
        v0 = v0[short.offset : short.offset + short.n]
    largest = short.largest(v0)
    if not largest:
        raise ArpackError(-9, {-9: "Starting vector v0 is zero."})
    v0 = (v0 / largest).astype(matrix.dtype)
    return matrix.H(v0) if request.starts_on_long_side else v0


def _has_left_sector(request: Request, short: Space, v0: Vector | None, right: Rows) -> bool:
    if v0 is None or request.starts_on_long_side or not request.certify or not has_zeros(short, v0):
        return False
    return any(lies_outside(short, v0, vector, request.tolerance) for vector in right)


def _misfit_warning(request: Request, candidate: Candidate, misfit: float) -> ConvergenceWarning:
    advice = "" if is_explicit(request.A) else " Check that A is linear, and that rmatvec is its adjoint."
    if request.smallest and candidate.attempt.method is Method.PLAIN:
        advice += " The left vectors of tiny values may need a factorization."
    return ConvergenceWarning(f"The singular triplets have a relative residual of {misfit:.1e}.{advice}", misfit)


def _give_notice(request: Request, plan: Plan, matrix: Operator, work: Work, candidate: Candidate) -> None:
    """Report failure in the manner of the solver that the caller has named."""
    assert candidate.converged is not None
    values, rows = candidate.converged
    facts = f"{len(values)}/{request.k} triplets converged, largest residual {candidate.residual:.1e}"
    advice = "Try a larger maxiter or ncv, or a looser tol."
    if request.smallest and candidate.attempt.method in (Method.PLAIN, Method.FILTERED):
        reason = "which needs an explicit matrix in one process, and the defaults of accelerate, orth and sketch"
        if plan.allows_inverse:
            reason = "which maxiter came before" if plan.inverter.forecast.fits else "for which memory is short"
        advice += f" Small values converge slowly without a factorization, {reason}."
    if len(values) == request.k:
        text = "The triplets have converged, but it could not be shown that they are the wanted ones."
        warn(ConvergenceWarning(f"{text} {advice}", candidate.residual))
    elif request.solver == "lobpcg":
        warn(UserWarning(f"Exited at iteration {request.maxiter or work.cycles} with {facts}. {advice}"))
    elif request.solver == "propack":
        failure = f"k={request.k} singular triplets did not converge within {work.steps} steps"
        raise np.linalg.LinAlgError(f"{failure} ({facts}). {advice}")
    else:
        vectors = _whole_rows(matrix, rows).T
        message = f"No convergence ({work.cycles} iterations, {facts}). {advice}"
        raise ArpackNoConvergence(message, values**2, vectors.conj() if request.flipped else vectors)


def _whole_rows(matrix: Operator, rows: Rows) -> Rows:
    """Give all ranks all of some short vectors, unless the caller has distributed those too."""
    short = matrix.domain
    return short.collect(rows.T).T if short.ranks.distributed and short is not matrix.space else rows
