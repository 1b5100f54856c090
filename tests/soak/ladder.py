"""`sspsolve`, `ssplu` and the named solvers: every rung, with uneven units, walls and null vectors."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import backward_error, eps, grid, lattice, rock, saddle_point, shear_flow

import scipy_sketch as ss

from . import matrices
from .judging import Run

METHODS = [
    "the diagonal",
    "MINRES",
    "GMRES",
    "multigrid",
    "earlier",
    "Cholesky",
    "symmetric-mode",
    "then SuperLU",
    "SciPy's",
]


def contrast(rng, n):
    return rock(
        *matrices.cube_sides(rng, n),
        decades=rng.choice([1, 4, 7]),
        anisotropy=rng.choice([1, 1e3]),
        seed=rng.integers(99),
    )


def sealed(rng, n):
    return rock(*matrices.cube_sides(rng, n), decades=rng.choice([1, 3]), seed=rng.integers(99), is_sealed=True)


def waves(rng, n):
    return grid(*matrices.cube_sides(rng, min(n, 4000)), shift=rng.choice([0.05, 0.7, 5]))


def solid(rng, n):
    return lattice(*matrices.cube_sides(rng, min(n, 4000) // 3) + 1)


def stokes(rng, n):
    return saddle_point(int((n / 3) ** 0.5))


def shear(rng, n):
    return shear_flow(matrices.cube_sides(rng, n)[0], rng.choice([0.1, 0.003]))


def scattered(rng, n):
    return matrices.scattered(rng, min(n, 1500))


def _system(trial):
    rng = trial.rng
    families = contrast, contrast, sealed, waves, solid, stokes, shear, scattered, matrices.string, matrices.wind
    family = trial.pick("family", *families)
    A = family(rng, trial.pick("n", 100, 700, 3000, 9000, 21_000))
    n, floats = A.shape[0], family is sealed
    if not floats and trial.happens("walls", 0.25):
        held, wall = rng.random(n) < 0.02, trial.pick("wall", 1, 1e10, 1e25)
        A = sp.diags_array(1.0 * (~held | (wall > 1))) @ A + sp.diags_array(1.0 * wall * held)
    elif trial.happens("uneven units", 0.25):
        units = sp.diags_array(matrices.uneven_units(rng, n, trial.pick("decades", 1, 4)))
        A = units @ A @ units if floats or trial.happens("on both sides", 0.5) else units @ A
        floats = floats and 1 / units.diagonal()
    if floats is False and trial.happens("phases", 0.15):
        A = matrices.with_phases(rng, A)
    null = np.zeros(n) if floats is False else np.ones(n) * floats
    return sp.csr_array(trial.pick("scale", 1, -1e-9, 1e9) * A), null / (la.norm(null) or 1)


def run(trial):
    A, null = _system(trial)
    name = trial.pick(
        "solver", "spsolve", "spsolve", "spsolve", "splu", "cg", "minres", "bicgstab", "lgmres", "gcrotmk"
    )
    n = A.shape[0]
    b = trial.pick(
        "load", np.ones, trial.rng.standard_normal, lambda n: A @ trial.rng.random(n), lambda n: np.eye(1, n)[0]
    )(n)
    if null.any():
        b = A @ trial.rng.random(n) if name != "splu" else None
    if b is not None:
        {"spsolve": _direct, "splu": _factors}.get(name, _iterative)(trial, name, A, b, null)


def _direct(trial, name, A, b, null):
    if A.dtype == float and abs(A).max() < 1e20 and not null.any() and trial.happens("single", 0.2):
        A, b = A.astype("f"), b.astype("f")
    space = trial.pick("recycle", None, None, ss.RecycledSpace)
    space = space and space()
    for change in (0, 1e-5) if space else (0,):
        A = sp.csr_array(A + sp.diags_array(change * A.diagonal()))
        ours = trial.ours(ss.sspsolve, A, b, recycle=space)
        if ours.complaint or not backward_error(A, ours.result, b) <= 20 * eps(A.dtype):
            _no_worse(trial, ours, trial.theirs(spla.spsolve, A, b), A, b, 20 * eps(A.dtype))


def _no_worse(trial, ours, theirs, A, b, bound):
    """Where the solution has exact zeros, SciPy's own backward error may be anything."""
    their_error = np.nan if theirs.result is None else backward_error(A, theirs.result, b)
    trial.judge(ours, theirs._replace(peak=np.inf), lambda x: backward_error(A, x, b), np.fmax(bound, 2 * their_error))


def _factors(trial, name, A, b, null):
    if A.shape[0] < 10_000:
        ours, theirs = (trial.theirs(lambda f=f: f(A.tocsc())(b)) for f in (ss.sfactorized, spla.factorized))
        _no_worse(trial, ours, theirs, A, b, 4096 * eps(float))


def _iterative(trial, name, A, b, null):
    rtol = trial.pick("rtol", 1e-5, 1e-9)
    options = {"rtol": rtol, "maxiter": 60 if name in ("lgmres", "gcrotmk") else 2000}
    ours = trial.ours(getattr(ss, f"s{name}"), A, b, **options)
    x, info = ours.result
    assert info or la.norm(b - A @ x) <= 1.001 * rtol * la.norm(b), "a false success"
    assert info or abs(null @ x) <= 1e-5 * la.norm(x), f"a null component of {abs(null @ x) / la.norm(x):.0e}"
    if info:
        theirs = trial.theirs(getattr(spla, name), A, b, **options)
        runs = (
            Run(run.result and run.result[0], "info" * bool(run.result and run.result[1]), 0, 0)
            for run in (ours, theirs)
        )
        trial.judge(*runs, lambda x: la.norm(b - A @ x) / la.norm(b), rtol)
