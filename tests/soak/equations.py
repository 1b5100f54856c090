"""Sylvester and Lyapunov equations, against SciPy's solution of the same equation in even units."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from problems import eps, relative_error

from scipy_sketch import LowRank, ssolve_continuous_lyapunov, ssolve_sylvester

from . import matrices

METHODS = ["Bartels-Stewart", "Smith doubling", "polynomial Krylov", "rational Krylov", "extended Krylov"]


def damped(rng, n):
    A = matrices.vibration(rng, n)
    return -(A - 0.05 * sp.eye_array(A.shape[0]))


def dominant(rng, n):
    return rng.standard_normal((n, n)) / n**0.5 + 2 * np.eye(n)


def rates(rng, n):
    return sp.diags_array(np.geomspace(1, 3e5, n), format="csr")


def run(trial):
    rng, family = (
        trial.rng,
        trial.pick("family", matrices.membrane, matrices.flow, matrices.string, damped, dominant, rates),
    )
    A = -trial.pick("scale", 1, 1e-9, 1e9) * family(rng, trial.pick("n", 12, 20, 60, 70, 280, 340))
    n, is_factored = A.shape[0], trial.happens("factored", 0.35) and family is not damped
    dtype = trial.pick("dtype", float, float, complex, np.float32)
    A = matrices.with_phases(rng, A) if dtype is complex else A
    C = rng.standard_normal((n, trial.pick("rank", 1, 3, *[n] * (not is_factored))))
    is_lyapunov, full = trial.happens("Lyapunov", 0.6), matrices.dense(A)
    B = full.conj().T if is_lyapunov else full - abs(full).max() / 100 * np.eye(n)
    exact, units = la.solve_sylvester(full, B, C @ C.T), np.ones(n)
    if is_lyapunov and dtype is not np.float32 and not is_factored and trial.happens("units", 0.25):
        units = matrices.uneven_units(rng, n, 5)
        A, C, exact = matrices.similar(A, units), units[:, None] * C, np.outer(units, units) * exact
    A, B, C = (each.astype(dtype) for each in (A, B, C))
    given, matrices_of = [A] if is_lyapunov else [A, B], [matrices.dense(A)] if is_lyapunov else [matrices.dense(A), B]
    solvers = (
        (ssolve_continuous_lyapunov, la.solve_continuous_lyapunov)
        if is_lyapunov
        else (ssolve_sylvester, la.solve_sylvester)
    )
    options = {"space": trial.pick("space", "auto", "auto", "extended")} if is_factored else {}
    ours = trial.ours(solvers[0], *given, (C, C) if is_factored else C @ C.conj().T, **options)
    theirs = trial.theirs(solvers[1], *matrices_of, C @ C.conj().T)
    # A residual grows into an error by the condition number, which the size of the solution bounds from below.
    condition = la.norm(full, 1) / abs(la.eigvals(full).real).min()
    residual = (1e-4 if dtype is np.float32 else 1e-8) if is_factored else 1000 * eps(dtype)

    def error_of(X):
        return relative_error(X.toarray() if isinstance(X, LowRank) else X, exact)

    trial.judge(
        ours, theirs, error_of, min(10 * residual * condition, 0.1), may_complain=dtype is np.float32 and is_factored
    )
