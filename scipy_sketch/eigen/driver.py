"""From a checked request to SciPy's results and exceptions."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..aliases import Array, Indices, Mask, Rows, Small, Vector
from ..errors import warn
from ..monitoring import Status
from ..orthogonalization.helpers.weighted import IndefiniteWeight
from ..session import Session
from ..validation import complex_if, dense
from .iteration import Iteration, Tally
from .pairs import Pairs, extract
from .pencil import Pencil, ShiftedPencil
from .plan import Geometry, Plan, choose, move_shift, revise
from .request import Request
from .selection import hermitian_order

Result = Array | tuple[Array, Array]


class Outcome(NamedTuple):
    """How a solve ended."""

    status: Status
    pairs: Pairs
    converged: Mask


def solve(session: Session, request: Request) -> Result:
    """Return what `seigs` or `seigsh` returns."""
    space = session.start(request.A, request.dtype, request.settings())
    n, dtype = space.dimension, session.dtype
    if request.k >= n - (0 if request.hermitian and dtype.kind != "c" else 1):
        return _all_eigenvalues(request, session)
    plan: Plan | Outcome = choose(session, request)
    if request.which == "BE" and request.k == 1:
        raise ArpackError(-13, {-13: "which='BE' takes eigenvalues from both ends, so k must be at least 2."})
    starts = [] if request.v0 is None else [request.v0.astype(dtype)]
    if starts and not space.norm(starts[0]):
        raise ArpackError(-9, {-9: "Starting vector v0 is zero."})

    tally = Tally(request.maxiter or 10 * n)
    while isinstance(plan, Plan):
        try:
            plan = _run(session, request, plan, starts, tally)
        except IndefiniteWeight:
            plan = plan._replace(geometry=Geometry.AS_NAMED)
    status, pairs, _ = plan
    values = pairs.values.astype(np.finfo(dtype).dtype if request.hermitian else complex_if(True, dtype))
    details = {"ritz_values": values, "ritz_residuals": pairs.residuals}
    session.report(tally.steps, tally.products, pairs.residuals.max(), status, **details)
    if status not in (Status.CONVERGED, Status.STOPPED):
        raise _no_convergence(request, tally, plan, values)
    vectors = pairs.vectors if request.return_eigenvectors else None
    if request.hermitian:
        order = hermitian_order(values, request.which, request.return_eigenvectors, request.sigma is not None)
        values = values[order]
        if vectors is not None:
            _permute_rows(vectors, order)
    return values if vectors is None else (values, vectors.T)


def _run(session: Session, request: Request, plan: Plan, starts: list[Vector], tally: Tally) -> Outcome | Plan:
    """Iterate until the pairs pass their checks, time is up, or a better plan shows."""
    session.note_method(request.method if plan.sigma is None else f"{request.method} with shift-invert")
    pencil = Pencil(request, session) if plan.sigma is None else ShiftedPencil(request, session, plan.sigma, plan.which)
    iteration = Iteration(session, pencil, plan, tally)
    iteration.start(starts)
    while True:
        status, ritz = iteration.converge(lambda ritz: revise(session, request, plan, ritz, iteration.watch))
        if status is Status.STAGNATED:
            return plan._replace(sigma=0.0, which="LM")
        doubtful, products = plan.verifies or iteration.arnoldi.basis.distortion > 1, pencil.operator.count
        with_vectors = request.return_eigenvectors or status is not Status.CONVERGED
        pairs = extract(pencil, iteration.arnoldi, ritz, with_vectors, doubtful or pencil.can_move_shift)
        tally.products += pencil.operator.count - products
        movable = pencil.can_move_shift and plan.sigma in (0, request.sigma) and status is Status.CONVERGED
        if movable and (moved := move_shift(request, plan, pencil.sigma, pairs)):
            tally.limit += tally.cycles
            return moved
        if not doubtful:
            return Outcome(status, pairs._replace(residuals=iteration.estimates(ritz)), iteration.converged(ritz))
        converged = iteration.converged(ritz) & (pairs.residuals <= iteration.tol + pairs.floors)
        if converged.all() or session.stopped or tally.cycles >= tally.limit:
            ending = Status.STOPPED if session.stopped else Status.MAX_ITERATIONS
            return Outcome(Status.CONVERGED if converged.all() else ending, pairs, converged)
        del pairs
        iteration.start_again_safer(ritz)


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


def _no_convergence(request: Request, tally: Tally, outcome: Outcome, values: Small) -> Exception:
    vectors, good = outcome.pairs.vectors, outcome.converged
    assert vectors is not None
    advice = "Try a larger ncv or maxiter, or a looser tol"
    if request.sigma is None:
        advice += "; for small or interior eigenvalues, pass sigma"
    error = ArpackNoConvergence(
        f"No convergence ({tally.cycles} iterations, {good.sum()}/{request.k} eigenvectors converged, "
        f"largest residual {outcome.pairs.residuals.max():.1e}). {advice}.",
        values[good],
        vectors[good].T,
    )
    error.unconverged_eigenvalues = values[~good]
    error.unconverged_eigenvectors = vectors[~good].T
    error.unconverged_residuals = outcome.pairs.residuals[~good]
    return error
