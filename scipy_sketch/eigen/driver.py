"""From a checked request to SciPy's results and exceptions."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence

from ..errors import warn
from ..monitoring import Status
from ..operators.inverses import factorization_cost
from ..session import Session
from ..validation import complex_if, dense, is_explicit
from .iteration import EigenIteration, Outcome
from .pencil import Pencil, ShiftedPencil
from .request import Request
from .selection import hermitian_order

# The spread of the wanted eigenvalues of the inverse beyond which the largest drowns the others.
_MAX_SPREAD = 1e3


def solve(session: Session, request: Request) -> Any:
    """Return what `seigs` or `seigsh` returns."""
    dtype = request.check(session.ranks.distributed)
    space = session.start(request.A, dtype, request.settings())
    n, dtype = space.dimension, session.dtype
    if request.k >= n - (0 if request.hermitian and dtype.kind != "c" else 1):
        return _all_eigenvalues(request, session)
    request.basis_length(n)  # a bad ncv should raise before anything is factorized
    if request.which == "BE" and request.k == 1:
        raise ArpackError(-13, {-13: "which='BE' takes eigenvalues from both ends, so k must be at least 2."})
    v0 = request.start_vector(dtype)
    if v0 is not None and not space.norm(v0):
        raise ArpackError(-9, {-9: "Starting vector v0 is zero."})

    iteration, outcome = _iterate(session, request, v0)
    values = outcome.pairs.values.astype(np.finfo(dtype).dtype if request.hermitian else complex_if(True, dtype))
    iteration.report(values, outcome.residuals, outcome.status)
    if outcome.status not in (Status.CONVERGED, Status.STOPPED):
        raise _no_convergence(request, iteration, outcome, values)
    vectors = outcome.pairs.vectors
    if request.hermitian:
        order = hermitian_order(values, request.which, request.return_eigenvectors, request.sigma is not None)
        values = values[order]
        if request.return_eigenvectors and vectors is not None:
            _permute_rows(vectors, order)
    return (values, vectors.T) if request.return_eigenvectors and vectors is not None else values


def _iterate(session: Session, request: Request, v0: NDArray[Any] | None) -> tuple[EigenIteration, Outcome]:
    """Run the iteration, and again with another shift where that rescues it."""
    if request.sigma is None:
        plain = Pencil(request, session)
        iteration = EigenIteration(session, plain)
        explicit = all(matrix is None or is_explicit(matrix) for matrix in (request.A, request.M))
        can_invert = request.which == "SM" and explicit and not session.ranks.distributed
        outcome = iteration.run(plain, v0, False, (lambda: factorization_cost(request.A).fits) if can_invert else None)
        if outcome.status is not Status.STAGNATED:
            return iteration, outcome
        del outcome
        pencil = ShiftedPencil(request, session, 0.0, "LM")
    else:
        pencil = ShiftedPencil(request, session, request.sigma, request.which)
        iteration = EigenIteration(session, pencil)

    outcome = iteration.run(pencil, v0, pencil.can_move_shift)
    theta, (residuals, floors) = outcome.pairs.theta, outcome.pairs[-2:]
    lopsided = abs(theta[0]) > _MAX_SPREAD * abs(theta[-1]) > 0
    inaccurate = (residuals > request.tol + floors / 10).any()
    if pencil.can_move_shift and outcome.status is Status.CONVERGED and lopsided and inaccurate:
        del outcome
        # The shift all but lies on an eigenvalue. Step away from it, by little enough to select the same ones.
        step = np.copysign(1 / (_MAX_SPREAD * abs(theta[-1])), theta[0].real)
        iteration.limit += iteration.cycles
        outcome = iteration.run(ShiftedPencil(request, session, pencil.sigma - float(step), "LM"), v0, False)
    return iteration, outcome


def _permute_rows(rows: NDArray[Any], order: NDArray[np.intp]) -> None:
    """Reorder in place by swaps, since a copy would double the memory of the result."""
    for target, source in enumerate(order):
        while source < target:
            source = order[source]
        rows[[target, source]] = rows[[source, target]]


def _all_eigenvalues(request: Request, session: Session) -> Any:
    solver, bound = ("eigh", "N") if request.hermitian else ("eig", "N - 1")
    warn(RuntimeWarning(f"k >= {bound} for an N * N matrix, so scipy.linalg.{solver} is tried, for all eigenvalues."))
    if (
        not isinstance(request.A, np.ndarray)
        or not (request.M is None or is_explicit(request.M))
        or session.ranks.distributed
    ):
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


def _no_convergence(request: Request, iteration: EigenIteration, outcome: Outcome, values: NDArray[Any]) -> Exception:
    vectors, good = outcome.pairs.vectors, outcome.converged
    assert vectors is not None
    advice = "Try a larger ncv or maxiter, or a looser tol"
    if request.sigma is None:
        advice += "; for small or interior eigenvalues, pass sigma"
    error = ArpackNoConvergence(
        f"No convergence ({iteration.cycles} iterations, {good.sum()}/{request.k} eigenvectors converged, "
        f"largest residual {outcome.residuals.max():.1e}). {advice}.",
        values[good],
        vectors[good].T,
    )
    error.unconverged_eigenvalues = values[~good]
    error.unconverged_eigenvectors = vectors[~good].T
    error.unconverged_residuals = outcome.residuals[~good]
    return error
