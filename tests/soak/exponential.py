"""`sexpm_multiply`, against a Taylor series in extended precision or the spectral decomposition."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from matfun_problems import in_short_steps
from problems import eps, relative_error, tridiagonal

from scipy_sketch import sexpm_multiply

from . import matrices
from .judging import Counted, Run

METHODS = ["dense exponential", "Taylor series", "plain Taylor series", "Chebyshev series"]
METHODS += ["Krylov exponential", "shift-and-invert", "uniformization", "sparse Taylor series", "with a scaling"]


def heat(rng, n):
    return -matrices.disordered(rng, n)


def waves(rng, n):
    return -1j * matrices.hopping(rng, n)


def outflow(rng, n):
    peclet = rng.choice([0.5, 1, 2])
    return -tridiagonal(n, -1 - peclet, 2, -1 + peclet)


def queue(rng, n):
    return sp.csr_array(-matrices.laplacian(tridiagonal(n, rng.uniform(0.5, 2), 0, 1)).T)


def transport(rng, n):
    return -8 * matrices.flow(rng, n)


def run(trial):
    if trial.happens("stiff", 0.2):
        return _stiff(trial)
    rng = trial.rng
    family = trial.pick("family", heat, waves, outflow, queue, transport, matrices.vibration, matrices.scattered)
    A = trial.pick("time", 0.02, 0.4, 3, 25, 130) * family(rng, trial.pick("n", 20, 45, 60, 150, 400, 900))
    n, start = A.shape[0], trial.pick("start", "random", "ones", "point", "sparse block")
    B = {"random": rng.standard_normal((n, 1)), "ones": np.ones((n, 1)), "point": np.eye(n, 1)}.get(start)
    B = np.eye(n)[:, :: n // 8] if B is None else B
    exact = in_short_steps(sp.csr_array(A), B)
    if not 1e-100 < abs(exact).max() < 1e100:
        return None
    if family is not queue and trial.happens("units", 0.2):
        units = matrices.uneven_units(rng, n, 8)
        A, B, exact = matrices.similar(A, units), units[:, None] * B, units[:, None] * exact
    given = Counted(A) if start != "sparse block" and trial.happens("operator", 0.3) else A
    B = sp.csc_array(B) if start == "sparse block" else B

    def error_of(result):
        error = max(map(relative_error, matrices.dense(result).T, exact.T))
        if family is queue and given is A and start == "point":
            error = max(error, 1e-6 * abs(result / exact - 1)[exact > 1e-20].max())
        return error

    theirs = trial.theirs(spla.expm_multiply, given, B, traceA=A.trace())
    bound = max(3e-11, 300 * eps(float) * abs(A).max()) if "units" not in trial.notes else 3e-10
    with np.errstate(all="ignore"):
        return trial.judge(trial.ours(sexpm_multiply, given, B), theirs, error_of, bound)


def _stiff(trial):
    """A rod, which may be driven by an oscillator that never dies out. SciPy would take minutes."""
    n, rate = trial.pick("n", 300, 1000), trial.pick("rate", 1e3, 1e4, 1e5)
    frequency, load = trial.pick("frequency", 0, 30, 300, 3000), trial.rng.standard_normal(n)
    values, vectors = la.eigh_tridiagonal(np.full(n, -2 * rate), np.full(n - 1, rate))
    clock = sp.csr_array([[0, -frequency], [frequency, 0.0]])
    A = sp.block_array([[-rate * tridiagonal(n), np.c_[load, 0 * load]], [None, clock]], format="csr")
    start, amplitude = trial.rng.standard_normal(n), trial.pick("amplitude", 1, 1e-5)
    times = np.array(trial.pick("times", [1.0], [0.01, 0.1, 1.0]))[:, None]
    response = ((np.exp(1j * frequency * times) - np.exp(values * times)) / (1j * frequency - values)).real
    rod = (np.exp(values * times) * (start @ vectors) + amplitude * response * (load @ vectors)) @ vectors.T
    exact = np.hstack([rod, amplitude * np.cos(frequency * times), amplitude * np.sin(frequency * times)])
    ours = trial.ours(sexpm_multiply, A, np.append(start, [amplitude, 0]), times=times[:, 0])
    ideal = Run(exact, "", 0, 3 * 8 * n**2)  # the memory of a dense exponential
    trial.judge(ours, ideal, lambda result: max(map(relative_error, result, exact)), 1000 * eps(float) * rate)
