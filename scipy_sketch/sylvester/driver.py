"""From a request to the dense or the low-rank method."""

import math

import numpy as np
import scipy.linalg as la

from ..aliases import Array
from ..errors import ConvergenceWarning, warn
from ..linsolve.inner import iterative_solver
from ..monitoring import Status
from ..operators.inverses import Factorizer
from ..operators.products import Operator, bind
from ..operators.traits import Traits
from ..parallel.space import Space
from ..rounding import FEW_ROUNDINGS, MANY_ROUNDINGS, epsilon
from ..session import Session
from ..validation import is_explicit
from . import plan
from .dense import acceptable_residual, solve_dense
from .factored import decompose_factors, equals_adjoint, find_factors, frobenius
from .gate import SAMPLING_SLACK, low_rank_residual
from .iteration import LowRankIteration, LowRankSolution
from .lowrank import LowRank
from .request import Request
from .sides import Pencil, Side, adjoint


def solve(session: Session, request: Request) -> Array | LowRank:
    """Return what `ssolve_sylvester` or `ssolve_continuous_lyapunov` returns."""
    controls, batch = request.controls, request.batch_shape
    first = request.member((0,) * len(batch))
    session.start(first.a, request.dtype, request.shared_settings(), controls.two_pass)
    if isinstance(request.q, tuple):
        rtol = (1e-8 if session.dtype.char in "dD" else 1e-4) if controls.rtol is None else controls.rtol
        solution = _solve_factored(session, request, *request.q, rtol)
        if solution.status not in (Status.CONVERGED, Status.STOPPED):
            _warn_unsolved(solution)
        return solution.X.as_low_rank()
    if not batch:
        return _solve_array(session, request)
    solutions = [_solve_array(session, request.member(index)) for index in np.ndindex(batch)]
    return np.reshape(solutions, batch + solutions[0].shape)


def _solve_array(session: Session, request: Request) -> Array:
    Q = np.asarray(request.q, session.dtype)
    eps = epsilon(session.dtype)
    rtol = request.controls.rtol
    if not Q.size:
        return Q.copy()
    if not plan.ranks_to_try(Q.shape):
        return solve_dense(session, request, Q)
    # Without a tolerance the answer should be as good as LAPACK's, which stiffness limits too.
    aim = min(FEW_ROUNDINGS * MANY_ROUNDINGS * eps, 1e-5) if rtol is None else rtol
    hermitian = request.b is None and equals_adjoint(Q)
    factors = _thin_factors(session, request, Q, aim / 10, hermitian)
    if factors is None:
        return solve_dense(session, request, Q)
    solution = _solve_factored(session, request, *factors, 0.8 * aim, plan.time_for_a_detour(request))
    if solution.residual > aim and solution.status is not Status.STOPPED:
        if plan.dense_is_bearable(Q.shape):
            return solve_dense(session, request, Q)
        if solution.residual > acceptable_residual(rtol, Q.dtype):
            _warn_unsolved(solution)
    X = solution.X.as_low_rank().toarray()
    return (X + X.conj().T) / 2 if hermitian else X


def _thin_factors(
    session: Session, request: Request, Q: Array, rtol: float, hermitian: bool
) -> tuple[Array, Array] | None:
    """Return factors of Q if it has low rank once balanced: before that, entries that look negligible may not be."""

    def factors_of(matrix: Array) -> tuple[Array, Array] | None:
        found = find_factors(matrix, rtol, plan.ranks_to_try(Q.shape), session.shared_generator())
        return (found[0], found[0] @ (found[0].conj().T @ found[1])) if found and hermitian else found

    rows = columns = Traits(request.a).balancing
    if request.b is not None:
        columns = Traits(adjoint(request.b, "b")).balancing
    if not (rows or columns):
        return factors_of(Q)
    if not (found := factors_of(rows.apply(columns.apply(Q).T).T)):
        return None
    C1, C2 = rows.undo(found[0].T).T, columns.undo(found[1].T).T
    fits = frobenius(Q - C1 @ C2.conj().T) <= 2 * max(rtol, FEW_ROUNDINGS * epsilon(Q.dtype)) * frobenius(Q)
    return (C1, C2) if fits else factors_of(Q)


def _solve_factored(
    session: Session, request: Request, C1: Array, C2: Array, rtol: float, budget: float = math.inf
) -> LowRankSolution:
    """Iterate, and if the gate does not bear out a success, again in polynomial spaces and without balancing."""
    solutions = []
    for is_plain in (False, True):
        claimed, spaces = _iterate(session, request, C1, C2, rtol, budget, is_plain)
        if claimed.status is not Status.CONVERGED:
            solutions.append(claimed)
            break
        residual = low_rank_residual(session, request, spaces, claimed.X)
        if residual <= SAMPLING_SLACK * rtol:
            return claimed
        solutions.append(claimed._replace(residual=residual, status=Status.STAGNATED))
    return min(solutions, key=lambda solution: solution.residual)


def _iterate(
    session: Session, request: Request, C1: Array, C2: Array, rtol: float, budget: float, is_plain: bool
) -> tuple[LowRankSolution, tuple[Space, Space]]:
    sides = [_side(session, session.space, Pencil("a", request.a, request.a_inv, request.e, request.e_inv), is_plain)]
    if request.b is not None:
        space = session.space_of(tuple(session.ranks.gather(request.b.shape[0])))
        pencil = Pencil("b", adjoint(request.b, "b"), adjoint(request.b_inv, "b_inv"))
        sides.append(_side(session, space, pencil, is_plain))
    rows = (np.ascontiguousarray(factor.T, session.dtype) for factor in (C1, C2))
    Q = decompose_factors([side.space for side in sides], *rows)
    controls = request.controls._replace(space="polynomial") if is_plain else request.controls
    choices = plan.Plan.first(session, controls, sides, len(Q.values), budget)
    return LowRankIteration(session, choices, sides, Q, rtol).solve(), (sides[0].space, sides[-1].space)


def _side(session: Session, space: Space, pencil: Pencil, is_plain: bool) -> Side:
    pencil = pencil if session.ranks.distributed or is_plain else pencil.balanced()
    return Side(session, space, pencil, None if pencil.E is None else _mass_inverse(session, pencil))


def _mass_inverse(session: Session, pencil: Pencil) -> Operator:
    E, inverse, dtype = pencil.E, pencil.E_inverse, session.dtype
    if inverse is None and session.ranks.distributed:
        raise ValueError(
            "A sparse LU factorization of e cannot run across ranks. Pass e_inv: a LinearOperator on the "
            "local rows that applies the inverse, for example by sgmres with the same comm."
        )
    mass = Factorizer(E, None, dtype) if inverse is None and is_explicit(E) and E.shape[0] else None
    if mass and plan.mass_is_worth_factorizing(mass.forecast()):
        try:
            with session.blas_threads():
                return mass.factorize().operator(session.space, dtype)
        except la.LinAlgError:
            raise ValueError("e is singular, so the equation has no unique solution.") from None
    if inverse is None:
        inverse = iterative_solver(E, dtype, epsilon(dtype), "e", "Pass e_inv.")
    return bind(inverse, session.space, dtype, "e_inv")


def _warn_unsolved(solution: LowRankSolution) -> None:
    advice = "Raise max_restarts or max_basis, or use a rational or extended space."
    if solution.status is Status.STAGNATED:
        advice = "It may be nearly singular, rtol may be below what rounding allows, or it may need a rational space."
    message = f"The equation was solved only to a relative residual of {solution.residual:.1e}. {advice}"
    warn(ConvergenceWarning(message, solution.residual))
