"""From the arguments of the two public solvers to the dense or the low-rank method."""

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from ..errors import ConvergenceWarning, require_memory, warn
from ..monitoring import Status
from ..operators.products import bind
from ..session import Session
from ..validation import dense, epsilon, is_explicit
from .arguments import USE_FACTORS, Equation
from .dense import solve_dense
from .factored import Decomposed, Product, frobenius
from .iteration import LowRankIteration, Settings
from .lowrank import LowRank
from .sides import Side

# Up to this order LAPACK is the faster; up to the next it is a bearable last resort.
_SMALL, _MODERATE = 300, 3000
_WIDEST_FACTORS = 64


def solve(session: Session, equation: Equation) -> Any:
    """Return what `ssolve_sylvester` or `ssolve_continuous_lyapunov` returns."""
    dtype = equation.check(session.ranks.distributed)
    members = equation.members()
    session.start(members[0].a, dtype, equation.shared_settings(), equation.two_pass)
    if equation.factors is not None:
        rtol = (1e-8 if epsilon(session.dtype) < 1e-10 else 1e-4) if equation.rtol is None else equation.rtol
        X, residual, status = _solve_factored(session, equation, *equation.factors, rtol)
        if status not in (Status.CONVERGED, Status.STOPPED):
            _warn_unsolved(residual, status)
        return X
    solutions = [_solve_array(session, member) for member in members]
    return np.reshape(solutions, equation.batch_shape + solutions[0].shape) if equation.batch_shape else solutions[0]


def _solve_factored(
    session: Session, equation: Equation, C1: Any, C2: Any, rtol: float
) -> tuple[LowRank, float, Status]:
    dtype = session.dtype
    sides = [Side(session.space, dtype, "a", equation.a, equation.a_inv, equation.e, equation.e_inv)]
    if equation.b is not None:
        space = session.space_of(tuple(session.ranks.gather(equation.b.shape[0])))
        sides.append(Side(space, dtype, "b", _adjoint(equation.b, "b"), _adjoint(equation.b_inv, "b_inv")))
    for side in sides:
        if equation.space == "extended" and side.inverse_cost is None:
            raise ValueError(
                f"space='extended' solves with {side.name}, and a sparse LU factorization needs an explicit matrix "
                f"in one process. Pass {side.name}_inv, a LinearOperator that applies the inverse."
            )
    Q = _decompose(sides, np.ascontiguousarray(C1.T, dtype), np.ascontiguousarray(C2.T, dtype))
    X, residual, status = Q, 0.0, Status.CONVERGED
    if len(Q.values):
        settings = Settings(rtol, equation.space, equation.two_pass, equation.max_basis, equation.max_restarts)
        X, residual, status = LowRankIteration(session, sides, Q, settings).solve()
    else:
        session.report(0, 0, residual, status)
    return (
        LowRank((X.left * X.values[:, None].astype(np.finfo(dtype).dtype)).T, X.right.copy().T),
        residual,
        status,
    )


def _adjoint(matrix: Any, name: str) -> Any:
    if matrix is None or is_explicit(matrix):
        return matrix if matrix is None else sp.csr_array(matrix.conj().T) if sp.issparse(matrix) else matrix.conj().T
    if hasattr(matrix, "global_shape"):
        return matrix.H

    def product(vector: NDArray[Any]) -> NDArray[Any]:
        try:
            return matrix.rmatvec(vector)
        except NotImplementedError:
            raise TypeError(f"{name} acts on X from the right, so as a LinearOperator it needs rmatvec.") from None

    return LinearOperator(matrix.shape, product, dtype=matrix.dtype)


def _decompose(sides: list[Side], C1: NDArray[Any], C2: NDArray[Any]) -> Decomposed:
    """Return C1 C2ᴴ without dependent columns, and in Hermitian form where one side can use that."""
    spaces, rank = (sides[0].space, sides[-1].space), len(C1)
    if not (rank and spaces[0].dimension and spaces[1].dimension):
        return Decomposed(C1[:0], np.zeros(0), C2[:0])
    noise = 10 * epsilon(C1.dtype)
    if len(sides) == 1:
        upper = np.eye(2 * rank, k=rank) / 2
        product = Product(spaces, [C1, C2], upper + upper.T, None)
        if product.norm(upper - upper.T) <= 10 * noise * product.norm():
            return product.decompose(noise * product.norm())
    product = Product(spaces, [C1], np.eye(rank), [C2])
    return product.decompose(noise * product.norm())


def _solve_array(session: Session, equation: Equation) -> NDArray[Any]:
    Q, eps = equation.q.astype(session.dtype, copy=False), epsilon(session.dtype)
    if not Q.size:
        return Q.copy()
    # Without a tolerance the answer should be as good as LAPACK's, which stiffness limits too.
    aim, acceptable = (
        (min(5000 * eps, 1e-5), max(1e-8, 1e5 * eps)) if equation.rtol is None else (equation.rtol, equation.rtol)
    )
    factors = _find_factors(Q, aim / 10, session.shared_generator()) if max(Q.shape) > _SMALL else None
    if factors is None:
        return _solve_dense(session, equation, Q, acceptable)
    hermitian = equation.b is None and frobenius(Q - Q.conj().T) <= 10 * eps * frobenius(Q)
    if hermitian:
        factors = factors[0], factors[0] @ (factors[0].conj().T @ factors[1])
    low_rank, residual, status = _solve_factored(session, equation, *factors, 0.8 * aim)
    if residual > aim and status is not Status.STOPPED:
        if max(Q.shape) <= _MODERATE:
            return _solve_dense(session, equation, Q, acceptable)
        if residual > acceptable:
            _warn_unsolved(residual, status)
    X = low_rank.toarray()
    return (X + X.conj().T) / 2 if hermitian else X


def _find_factors(
    Q: NDArray[Any], rtol: float, generator: np.random.Generator
) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return thin factors of Q by a randomized range finder, or None if its rank is too high."""
    norm, widest = frobenius(Q), min(_WIDEST_FACTORS, max(Q.shape) // 16)
    for width in (widest // 4, widest):
        basis = np.linalg.qr(Q @ generator.standard_normal((Q.shape[1], width + 6)).astype(Q.dtype))[0]
        coefficients = basis.conj().T @ Q
        if frobenius(Q - basis @ coefficients) <= max(rtol, 20 * epsilon(Q.dtype)) * norm:
            U, values, Vh = np.linalg.svd(coefficients, full_matrices=False)
            kept = values > max(rtol / width, 10 * epsilon(Q.dtype)) * norm
            return basis @ U[:, kept], Vh[kept].conj().T * values[kept]
    return None


def _solve_dense(session: Session, equation: Equation, Q: NDArray[Any], acceptable: float) -> NDArray[Any]:
    size = 5 * Q.itemsize * (Q.shape[0] ** 2 + Q.shape[1] ** 2)
    require_memory(size, f"The dense method for a q of shape {Q.shape} and high rank", USE_FACTORS)
    matrices = [_entries(session, getattr(equation, name), name) for name in "abe"]
    with session.blas_threads():
        X, residual, separation = _by_lapack(matrices, Q)
    singular = separation <= 100 * epsilon(Q.dtype)
    status = (
        Status.STAGNATED if singular or not residual <= max(acceptable, 1000 * epsilon(Q.dtype)) else Status.CONVERGED
    )
    session.report(0, 0, residual, status)
    if status is Status.STAGNATED:
        cause = "is singular" if singular else "is nearly singular"
        message = (
            f"The equation {cause}: sums of eigenvalues come within {separation:.1e} of zero, relative to the matrices."
        )
        warn(ConvergenceWarning(f"{message} The relative residual is {residual:.1e}.", residual))
    return X


def _entries(session: Session, matrix: Any, name: str) -> Any:
    if matrix is None:
        return None
    if not is_explicit(matrix):
        n, dtype = matrix.shape[0], session.dtype
        return bind(matrix, session.space_of((n,)), dtype, name).on_rows(np.eye(n, dtype=dtype)).T
    return dense(matrix.astype(session.dtype if matrix.dtype.kind == "c" else session.dtype.char.lower(), copy=False))


def _by_lapack(matrices: list[Any], Q: NDArray[Any]) -> tuple[NDArray[Any], float, float]:
    A, B, E = matrices
    if E is None:
        X, separation = solve_dense(A, None if B is None else B.conj().T, Q)
    else:
        try:
            reduced = np.linalg.solve(E, A), None, np.linalg.solve(E, np.linalg.solve(E, Q).conj().T).conj().T
        except la.LinAlgError:
            raise ValueError("e is singular, so the equation has no unique solution.") from None
        X, separation = solve_dense(*reduced)
    with np.errstate(all="ignore"):
        if B is None and frobenius(Q - Q.conj().T) <= 10 * epsilon(Q.dtype) * frobenius(Q):
            X = (X + X.conj().T) / 2
        image = A @ X + X @ (A.conj().T if B is None else B) if E is None else A @ X @ E.conj().T + E @ X @ A.conj().T
        return X.astype(Q.dtype, copy=False), frobenius(image - Q) / (frobenius(Q) or 1), separation


def _warn_unsolved(residual: float, status: Status) -> None:
    advice = "Raise max_restarts or max_basis, or use space='extended'."
    if status is Status.STAGNATED:
        advice = (
            "It may be singular or nearly so, rtol may be below what rounding allows, or it may need space='extended'."
        )
    warn(
        ConvergenceWarning(f"The equation was solved only to a relative residual of {residual:.1e}. {advice}", residual)
    )
