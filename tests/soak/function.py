"""`sfunm_multiply_krylov`, on spectra with and without a few values near the singularity of f."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from problems import relative_error

from scipy_sketch import sfunm_multiply_krylov

from . import matrices
from .judging import Counted, Run

METHODS = ["(fom)", "(arnoldi)", "(gmres)", "scaling", "Lanczos"]
FUNCTIONS = {"sqrt": np.sqrt, "invsqrt": lambda z: z**-0.5, "log": np.log, "sign": np.sign, "exp": np.exp}
FUNCTIONS |= {"phi1": lambda z: np.expm1(z) / z, la.inv: np.reciprocal, la.cosm: np.cos}


def run(trial):
    rng, f = trial.rng, trial.pick("f", *FUNCTIONS)
    # Many copies of a small spectrum, each under a rotation of its own, make a large problem with a known answer.
    n, outliers = trial.pick("n", 60, 400, 4000, 30_000), trial.pick("outliers", 0, 1, 3)
    values = np.linspace(trial.pick("least", 0.3, 0.01), 1, n)
    values[:outliers] = np.geomspace(1e-5, 1e-2, outliers)
    values *= np.where((rng.random(n) < 0.3) & (f == "sign"), -1, 1)
    order, angles = rng.permutation(n), rng.uniform(0, 7, n // 2)
    turns = sp.diags_array(
        [np.cos(angles).repeat(2), *(np.kron(np.sin(angles), [s, 0])[:-1] for s in (1, -1))], offsets=[0, 1, -1]
    )
    Q = sp.csr_array(turns)[:, order]
    weights = rng.standard_normal(n) * (values if trial.happens("smooth b", 0.4) else 1)
    A, b, exact = sp.csr_array(Q @ sp.diags_array(values) @ Q.T), Q @ weights, Q @ (FUNCTIONS[f](values) * weights)
    if trial.happens("units", 0.15):
        units = 10 ** (6 * rng.random(n))
        A, b, exact = matrices.similar(A, units), units * b, units * exact
    elif trial.happens("operator", 0.3):
        A = Counted(A)
    rtol, method = trial.pick("rtol", 1e-3, 1e-6, 1e-9), trial.pick("method", "fom", "arnoldi", "gmres")
    ours = trial.ours(sfunm_multiply_krylov, f, A, b, rtol=rtol, method="fom" if callable(f) else method)
    ideal = Run(exact, "", np.inf, np.inf)
    trial.judge(ours, ideal, lambda y: relative_error(y, exact), 10 * rtol, may_complain=f == "sign" or rtol < 1e-8)
