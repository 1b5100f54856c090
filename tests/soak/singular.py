"""`ssvds`: values against LAPACK's, both residuals, and orthonormality."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import eps, gaussian

from scipy_sketch import ssvds

from . import matrices
from .judging import Counted

METHODS = ["dense SVD", "Gram matrix", "one-sided", "two-sided", "Chebyshev filter", "of the augmented matrix", "LU"]


def sparse(rng, n):
    return matrices.links(rng, int(n * rng.choice([1, 2.5])), n, 5)


def twins(rng, n):
    return sp.kron(sp.eye_array(2), sparse(rng, n // 2), format="csr")


def features(rng, n):
    return rng.standard_normal((2 * n, n)) * rng.choice([0.9, 0.995]) ** np.arange(n) + rng.choice([0, 100])


def low_rank(rng, n):
    return rng.standard_normal((n + 30, 4)) @ rng.standard_normal((4, n))


def differences(rng, n):
    return sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n), format="csr")


def run(trial):
    family = trial.pick("family", sparse, twins, features, low_rank, differences, matrices.flow, matrices.insulated)
    A, dtype = (
        family(trial.rng, trial.pick("n", 30, 50, 150, 260, 600)),
        trial.pick("dtype", float, float, complex, "f"),
    )
    A = A @ sp.diags_array(np.sign(gaussian(A.shape[1], complex))) if dtype is complex else A
    A = A.T if trial.happens("wide", 0.3) else A
    scale, k, which = trial.pick("scale", 1, 1e-9, 1e9), trial.pick("k", 1, 3, 6, 20), trial.pick("which", "LM", "SM")
    A = (scale * A).astype(dtype)
    exact = la.svdvals(matrices.dense(A).astype(np.result_type(dtype, float)))
    norm, exact = exact[0], exact[:k][::-1] if which == "LM" else exact[::-1][:k]
    given = Counted(A) if trial.happens("operator", 0.25) else A

    def error_of(result):
        u, s, vh = result
        sides = A @ vh.conj().T - u * s, A.conj().T @ u - vh.conj().T * s
        # The left vectors of the smallest values are only promised half of the digits.
        residual = max(la.norm(side / norm, axis=0).max() for side in sides) * (
            eps(dtype) ** 0.5 if which == "SM" else 1
        )
        grams = u.conj().T @ u, vh @ vh.conj().T
        return max(abs(np.sort(s) - exact).max() / norm, residual, *(abs(each - np.eye(k)).max() for each in grams))

    options = {"k": k, "which": which, "maxiter": 500, "v0": trial.rng.standard_normal(min(A.shape))}
    options["v0"] = options["v0"].astype(dtype) if trial.happens("v0", 0.2) else None
    # A filter that is forced on hopelessly small values would multiply the work that maxiter allows by its degree.
    extras = trial.pick("extras", *5 * [{}], {} if which == "SM" and given is not A else {"accelerate": "polynomial"})
    ours = trial.ours(ssvds, given, **options, **extras)
    theirs = trial.theirs(spla.svds, given, **options)
    if which == "SM":  # a small operator may be written out, once iterating has cost as much
        theirs = theirs._replace(peak=max(theirs.peak, A.dtype.itemsize * np.prod(A.shape)))
    trial.judge(ours, theirs, error_of, max(eps(dtype) ** 0.75, 300 * eps(dtype)))
