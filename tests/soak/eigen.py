"""`seigs` and `seigsh`: the wanted set against LAPACK's, true residuals, and orthonormality."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import eps, tridiagonal

from scipy_sketch import seigs, seigsh, stand_ins
from scipy_sketch.eigen.arpack import ARPACK_REPEATS

from . import matrices
from .judging import Counted

METHODS = ["dense LAPACK", "krylov-schur", "ira", "Chebyshev polynomial", "GMRES polynomial", "monomial polynomial"]
METHODS += ["A is Hermitian", "balancing", "scaling from its products", "moved shift", "weighted inner product", "rgs"]
METHODS += ["by OPinv", "by tridiagonal LU", "by banded Cholesky", "by dense", "SuperLU", "similar to a Hermitian"]
METHODS += ["ARPACK"] * ARPACK_REPEATS


def run(trial):
    rng, hermitian = trial.rng, trial.happens("Hermitian", 0.55)
    general = *matrices.GENERAL, matrices.disordered, matrices.reversible
    family = trial.pick("family", *(matrices.HERMITIAN if hermitian else general))
    A = family(rng, trial.pick("n", 40, 95, 110, 190, 220, 400, 580, *(640, 1100) * hermitian))
    n, dtype, flaw = A.shape[0], trial.pick("dtype", float, float, float, complex, np.float32), 0.0
    A = matrices.with_phases(rng, A) if dtype is complex else A
    M = tridiagonal(n, 0.2, rng.uniform(1, 2, n), 0.2) if trial.happens("M", 0.15) else None
    pencil = matrices.dense(A), None if M is None else M.toarray()
    spectrum = la.eigvalsh(*pencil) if hermitian else la.eigvals(*pencil)
    norm, options = abs(spectrum).max(), _options(trial, spectrum, hermitian, dtype is complex)

    if hermitian and trial.happens("rounded", 0.2):
        A = matrices.rounded(rng, A, flaw := trial.pick("by", 1e-12, 1e-8, 1e-6))
    units = np.ones(n)
    if not hermitian and dtype is not np.float32 and trial.happens("units", 0.3):
        units = matrices.uneven_units(rng, n, trial.pick("decades", 3, 8))
        A, M = matrices.similar(A, units), None if M is None else matrices.similar(M, units)
    scale = trial.pick("scale", 1, 1, 1e-9, 1e9)
    A, M = (scale * A).astype(dtype), None if M is None else M.astype(dtype)
    if "sigma" in options:
        options["sigma"] *= scale
    given = A
    if M is None and "sigma" not in options and options["which"] != "SM" and trial.happens("operator", 0.3):
        given = Counted(A)
    elif np.isreal(options.get("sigma", 1j)) and M is None and sp.issparse(A) and trial.happens("OPinv", 0.2):
        options["sigma"] += scale * norm * 1e-5
        shifted = sp.csc_array(A - options["sigma"] * sp.eye_array(n), dtype=dtype)
        options["OPinv"] = spla.LinearOperator(A.shape, spla.splu(shifted).solve, dtype=dtype)

    def error_of(result):
        w, v = result[0] / scale, result[1]
        sigma = None if "sigma" not in options else options["sigma"] / scale
        residuals = la.norm(A @ v / scale - (v if M is None else M @ v) * w, axis=0) / la.norm(v, axis=0)
        evidence = [_distance(w, spectrum, options["which"], sigma, dtype is complex) / norm]
        evidence.append(residuals.max() / norm / units.max())
        if hermitian:
            evidence.append(abs(v.conj().T @ (v if M is None else M @ v) - np.eye(len(w))).max() / 100)
        return max(evidence)

    extras = trial.pick("extras", *5 * [{}], {"orth": "rgs"}, {"method": "ira"}, {"accelerate": "polynomial"})
    solver = seigsh if hermitian else seigs
    if hermitian and M is None and "sigma" not in options and options["which"] != "BE" and trial.happens("sweep", 0.5):
        solver, options = stand_ins.seigsh, options | {"k": 1, "v0": rng.standard_normal(n), "ncv": 12}
    ours = trial.ours(solver, given, M=M, **options, **extras)
    theirs = trial.theirs(spla.eigsh if hermitian else spla.eigs, given, M=M, **options)
    # Eigenvalues of a general matrix have condition numbers, here up to some hundreds.
    bound = (10 * options.get("tol", 0) + 1000 * eps(dtype) + 30 * flaw) * (1 if hermitian else 100)
    if not hermitian and "sigma" in options:
        bound = min(100 * bound, max(bound, 1e-6))  # a shift on an eigenvalue costs digits, as it mostly does SciPy
    if ("OPinv" in options or given is not A) and units.max() > 1e3:
        bound = max(bound, 1e-6)  # the manual promises seven digits of an operator in such units
    is_bare = extras.get("accelerate") or "ncv" in options
    trial.judge(ours, theirs._replace(products=np.inf) if is_bare else theirs, error_of, bound, "ncv" in options)


def _options(trial, spectrum, hermitian, is_complex):
    ends = ("LM", "SM", "LA", "SA", *["BE"] * (not is_complex)) if hermitian else ("LM", "SM", "LR", "SR")
    options = {"k": trial.pick("k", 2, 3, 6, 13), "which": "LM", "maxiter": 400, "v0": None}
    if trial.happens("shift", 0.4):
        value = spectrum[trial.pick("at", abs(spectrum).argmin(), trial.rng.integers(len(spectrum)))]
        sigma = value + trial.pick("off", 0, 1e-12, 1e-8, 1e-3) * abs(spectrum).max()
        options["sigma"] = complex(sigma) if abs(np.imag(sigma)) > 1e-6 else float(np.real(sigma))
    else:
        options["which"] = trial.pick("which", *ends)
    if trial.happens("tol", 0.2):
        options["tol"] = trial.pick("of", 1e-5, 1e-9)
    if trial.happens("tight ncv", 0.15):
        options["ncv"] = 2 * options["k"] + 6
    if trial.happens("v0", 0.3):
        options["v0"] = trial.rng.standard_normal(len(spectrum))
    return options


def _distance(values, spectrum, which, sigma, is_complex):
    """Return how far values are from eigenvalues, and from being as good as the best ones."""
    stray = abs(values[:, None] - spectrum).min(axis=1).max()
    if which == "BE":
        low = len(values) // 2
        return max(stray, abs(np.sort(values) - np.append(spectrum[:low], spectrum[low - len(values) :])).max())

    def demerit(z):
        if sigma is None:
            return (abs(z) if which[1] == "M" else z.real) * (1 if which[0] == "S" else -1)
        if is_complex or not np.imag(sigma):
            return abs(z - sigma)
        # One over the real part of the inverse, which does not change faster than z where that is wanted.
        return np.minimum(abs((z - sigma) * (z - np.conj(sigma))) / np.maximum(2 * abs(z - sigma.real), 1e-300), 1e9)

    return max(stray, abs(np.sort(demerit(values)) - np.sort(demerit(spectrum))[: len(values)]).max())
