"""The lowest modes by Davidson, `slobpcg`, and intervals, against LAPACK."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import eps, grid, lattice, rock, tridiagonal, twisted

from scipy_sketch import seigsh, slobpcg
from scipy_sketch.plan import forcing

from . import matrices
from .judging import Counted, Run

METHODS = ["Davidson with multigrid", "Davidson with M", "slices counted", "on trial", "ever more pairs, ", "LAPACK"]
#: For calls that SciPy has no counterpart of: they must be right without a warning.
_FLAWLESS = Run("exact", "", np.inf, np.inf)


def box(rng, n):
    return grid(*matrices.cube_sides(rng, n))


def contrast(rng, n):
    return rock(
        *matrices.cube_sides(rng, n), decades=rng.choice([1, 5]), seed=rng.integers(99), is_sealed=rng.random() < 0.5
    )


def body(rng, n):
    return lattice(*matrices.cube_sides(rng, n // 3), is_free=rng.random() < 0.5)


def twins(rng, n):
    count = rng.choice([2, 5, 17])
    return sp.csr_array(sp.kron(sp.eye_array(count), matrices.insulated(rng, n // count)))


def run(trial):
    family = trial.pick("family", box, contrast, body, twins, *matrices.HERMITIAN[2:-1])
    A, dtype = family(trial.rng, trial.pick("n", 150, 300, 600)), trial.pick("dtype", float, float, complex, np.float32)
    n, scale = A.shape[0], trial.pick("scale", 1, 1, 2.0**-30, 2.0**30, -1)
    masses = trial.rng.uniform(1, 2, n)
    M = trial.pick("M", *3 * [lambda: None], lambda: sp.diags_array(masses), lambda: tridiagonal(n, 0.2, masses, 0.2))()
    A, M = twisted(scale * A, dtype), None if M is None else twisted(M, dtype)
    spectrum = la.eigvalsh(*(None if each is None else each.toarray().astype(complex) for each in (A, M)))

    def error_of(result, expected):
        if isinstance(result, str):
            return 0.0
        (w, v), norm = result[:2], abs(spectrum).max()
        if len(w) != len(expected):
            return np.inf
        weighted = v if M is None else M @ v
        evidence = abs(np.sort(w) - expected) / norm, la.norm(A @ v - weighted * w, axis=0) / norm
        return max(each.max(initial=0) for each in (*evidence, abs(v.conj().T @ weighted - np.eye(len(w))) / 10))

    trial.pick("task", _lowest, _block, _interval)(trial, A, M, spectrum, error_of)


def _lowest(trial, A, M, spectrum, error_of):
    k, inwards = trial.pick("k", 1, 4, 9, 20), spectrum[:: 1 if spectrum.sum() >= 0 else -1]
    gap = inwards[k] - inwards[0]
    sigma = trial.pick("sigma", 0.0, inwards[0], inwards[0] - gap, inwards[0] + 0.31 * gap, inwards[0] + 0.83 * gap)
    with forcing("Davidson"):
        ours = trial.ours(seigsh, A, k, M, sigma)

    def error(result):
        """Of two values at one distance from the shift, either will do."""
        if isinstance(result, str):
            return 0.0
        w = result[0]
        distances = np.sort(abs(w - sigma)) - np.sort(abs(spectrum - sigma))[:k]
        nearest = np.sort(spectrum[abs(spectrum[:, None] - w).argmin(axis=0)])
        return max(abs(distances).max() / abs(spectrum).max(), error_of(result, nearest))

    trial.judge(ours, _FLAWLESS, error, 1000 * eps(A.dtype))


def _block(trial, A, B, spectrum, error_of):
    k, largest = trial.pick("k", 1, 3, 8), trial.happens("largest", 0.4)
    share = max(trial.pick("tol", 1e-7, 1e-12), 300 * eps(A.dtype))
    X = trial.rng.standard_normal((A.shape[0], k)).astype(A.dtype)
    options = {"B": B, "largest": largest, "tol": share * abs(spectrum).max(), "maxiter": 1000}
    if trial.happens("M", 0.4):
        beyond = (spectrum[-1] if largest else spectrum[0]) + (2 * largest - 1) * trial.pick("by", 1e-6, 0.1) * np.ptp(
            spectrum
        )
        shifted = sp.csc_array(
            A - beyond * (sp.eye_array(len(X)) if B is None else B), dtype=np.result_type(A.dtype, float)
        )
        factors = spla.splu(shifted)
        options["M"] = lambda V: (1 - 2 * largest) * factors.solve(V).astype(V.dtype)
    given = Counted(A) if trial.happens("operator", 0.4) else A
    ours, theirs = trial.ours(slobpcg, given, X, **options), trial.theirs(spla.lobpcg, given, X.copy(), **options)
    trial.judge(ours, theirs, lambda result: error_of(result, spectrum[-k:] if largest else spectrum[:k]), 3 * share)


def _interval(trial, A, M, spectrum, error_of):
    way = trial.pick("way", None, "slices counted by inertia", "Davidson", "ever more pairs on trial", "operator")
    count, is_inside = trial.pick("count", 0, 1, 7, 30, 90), way != "operator" and trial.happens("inside", 0.5)
    gaps = np.flatnonzero(np.diff(spectrum) > 1e-9 * abs(spectrum).max())
    # An end lies in a gap, or as near to the value below it as LAPACK's own errors allow.
    share = trial.pick("ends", 0.5, 0.5, 0.0) if A.dtype != np.float32 else 0.5
    if way == "operator" and A.dtype == np.float32:
        gaps = np.flatnonzero(np.diff(spectrum) > 1e-4 * abs(spectrum).max())
    doubt = 32 * eps(float) * abs(spectrum).max()
    ends = np.concatenate([[-np.inf], spectrum[gaps] + np.maximum(share * np.diff(spectrum)[gaps], doubt), [np.inf]])
    below = np.concatenate([[0], gaps + 1, [len(spectrum)]])
    first = trial.rng.integers(len(gaps)) if is_inside else 0
    last = min(max(below.searchsorted(below[first] + count), first + 1), len(ends) - 1)
    if not is_inside and trial.happens("top", 0.3):
        first, last = max(len(ends) - 1 - last, 0), len(ends) - 1
    with forcing(way):
        ours = trial.ours(seigsh, Counted(A) if way == "operator" else A, M=M, subset_by_value=ends[[first, last]])
    expected = spectrum[below[first] : below[last]]
    trial.judge(ours, _FLAWLESS, lambda result: error_of(result, expected), 1000 * eps(A.dtype))
