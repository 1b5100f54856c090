"""`sgmres`: true residuals, limits that just suit SciPy, and nearly consistent singular systems."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from scipy_sketch import RecycledSpace, sgmres

from . import matrices
from .judging import Counted, Run

METHODS = ["GMRES", "a polynomial", "deflation", "adaptive"]


def run(trial):
    rng = trial.rng
    family = trial.pick("family", matrices.flow, matrices.wind, matrices.disordered, matrices.insulated, matrices.walk)
    A = family(rng, trial.pick("n", 50, 80, 400, 1500, 4000, 21_000))
    n, is_singular = A.shape[0], family is matrices.insulated
    A = sp.csr_array(A + 0.02 * sp.eye_array(n)) if family is matrices.walk or n > 5000 > 5000 * is_singular else A
    dtype = trial.pick("dtype", float, float, complex, np.float32)
    A = (trial.pick("scale", 1, 1e-9, 1e9) * A).astype(dtype)
    options = {"rtol": 1e-3 if dtype is np.float32 else trial.pick("rtol", 1e-5, 1e-9)}
    options["restart"] = trial.pick("restart", None, 5, 20, 20, 60)
    if trial.happens("Jacobi", 0.25):
        options["M"] = sp.diags_array(1 / A.diagonal())
    given, recycle = Counted(A) if trial.happens("operator", 0.35) else A, trial.pick("recycle", None, RecycledSpace)
    space, is_tight = recycle and recycle(), trial.happens("tight maxiter", 0.4) and not recycle
    for offset in (10, 0.01, 0.01) if space else (0.01,):
        b = rng.standard_normal(n)
        b = (b - is_singular * (b.mean() - offset * options["rtol"])).astype(dtype)
        _solve(trial, given, A, b, options, space, is_tight, is_singular)


def _solve(trial, given, A, b, options, space, is_tight, is_singular):
    cycles = []
    theirs = trial.theirs(spla.gmres, given, b, maxiter=100, callback=cycles.append, callback_type="x", **options)
    maxiter = len(cycles) * 5 // 4 + 1 if is_tight else trial.pick("maxiter", 200, *[None] * (not is_singular))
    ours = trial.ours(sgmres, given, b, maxiter=maxiter, recycle=space, **options)

    def told(run):
        return Run(run.result[0], run.complaint or f"info {run.result[1]}" * bool(run.result[1]), *run[2:])

    if is_singular and not ours.result[1] and not theirs.result[1]:
        drift = abs(ours.result[0].mean()) * len(b) ** 0.5 / la.norm(theirs.result[0])
        assert drift < 10, f"a null vector {drift:.0e} times as long as SciPy's solution"
    # The residual is measured in the precision of the problem.
    bound = options["rtol"] * (1.2 if b.dtype == np.float32 else 1.001)
    trial.judge(told(ours), told(theirs), lambda x: la.norm(b - A @ x) / la.norm(b), bound)
