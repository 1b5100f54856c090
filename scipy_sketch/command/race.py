"""Solve one system with SciPy and with us, and compare."""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres, spilu

from ..aliases import Array, Matrix
from ..linsolve import sgmres
from ..monitoring import import_extra
from ..validation import as_count, as_tolerance, working_dtype
from .reading import InputError, read_matrix, read_vector

_DEFAULT_STEPS = 10_000
_BUILT_IN_POINTS = 250


class Run(NamedTuple):
    """One solver's result."""

    seconds: float
    steps: int
    residual: float
    converged: bool


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 if `sgmres` converged, 1 if not, and 2 for bad input."""
    options = _parser().parse_args(arguments)
    try:
        return _race(options)
    except (InputError, ImportError, ValueError) as error:
        print(f"scipy_sketch: error: {error}", file=sys.stderr)
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m scipy_sketch",
        description="Solve A x = b with SciPy's gmres and with sgmres, and compare.",
    )
    add = parser.add_argument
    add(
        "matrix",
        nargs="?",
        metavar="MATRIX",
        help=".mtx, .mtx.gz or .npz (default: a convection-diffusion problem)",
    )
    add("--rhs", metavar="FILE", help="b as .mtx, .npy or plain text (default: A times a random vector)")
    add("--restart", type=int, default=200, help="steps in a cycle, for both solvers (default: 200)")
    add(
        "--rtol",
        "--tol",
        type=float,
        help="relative residual wanted (default: 1e-8; 1e-5 in single precision)",
    )
    add("--maxiter", type=int, help=f"most cycles (default: as many as make {_DEFAULT_STEPS:,} steps)")
    add("--preconditioner", choices=["none", "jacobi", "ilu", "amg"], default="none", help="(default: none)")
    return parser


def _race(options: argparse.Namespace) -> int:
    restart = as_count(options.restart, "--restart")
    maxiter = max(_DEFAULT_STEPS // restart, 1) if options.maxiter is None else as_count(options.maxiter, "--maxiter")
    A = _convection_diffusion(_BUILT_IN_POINTS) if options.matrix is None else read_matrix(options.matrix)
    n = A.shape[0]
    b = (
        A @ np.random.default_rng(0).standard_normal(n).astype(A.dtype)
        if options.rhs is None
        else read_vector(options.rhs, n)
    )
    dtype = working_dtype(A.dtype, b.dtype)
    A, b = A.astype(dtype, copy=False), b.astype(dtype)
    rtol = (1e-5 if dtype.char in "fF" else 1e-8) if options.rtol is None else as_tolerance(options.rtol, "--rtol")
    settings = {
        "rtol": rtol,
        "restart": restart,
        "maxiter": maxiter,
        "M": _preconditioner(A, options.preconditioner),
    }

    print(f"{options.matrix or 'convection-diffusion'}: n = {n:,}, {A.nnz:,} nonzeros, {dtype}")
    print(f"restart {restart}, rtol {rtol:g}, preconditioner {options.preconditioner}\n")
    print(f"{'solver':14}{'time (s)':>10}{'steps':>8}{'true residual':>15}", flush=True)
    runs = []
    for name, solver in (("sgmres", sgmres), ("SciPy gmres", gmres)):
        runs.append(run := _timed(solver, A, b, settings))
        note = "" if run.converged else "  not converged"
        print(f"{name:14}{run.seconds:10.3f}{run.steps:8}{run.residual:15.2e}{note}", flush=True)
    ours, theirs = runs
    print(f"\nratio: {theirs.seconds / ours.seconds:.2f}x (SciPy's time over ours)")
    if not (ours.converged and theirs.converged):
        print(
            "The accuracies differ, so the ratio says little. Try --preconditioner, or a larger --restart or --maxiter."
        )
    return 0 if ours.converged else 1


def _timed(solver: Callable[..., Any], A: Matrix, b: Array, settings: dict[str, Any]) -> Run:
    """Time a solve; a short one several times, because a first call pays for loading libraries."""
    seconds: list[float] = []
    while sum(seconds) < 0.5 and len(seconds) < 5:
        steps: list[float] = []
        start = time.perf_counter()
        x, info = solver(A, b, callback=steps.append, callback_type="pr_norm", **settings)
        seconds.append(time.perf_counter() - start)
    return Run(min(seconds), len(steps), la.norm(b - A @ x, check_finite=False) / (la.norm(b) or 1), info == 0)


def _preconditioner(A: Matrix, name: str) -> Any:
    if name == "jacobi":
        if not A.diagonal().all():
            raise InputError("--preconditioner jacobi needs a diagonal without zeros")
        return sp.diags_array(1 / A.diagonal(), format="csr")
    if name == "ilu":
        try:
            return LinearOperator(A.shape, spilu(A.tocsc()).solve, dtype=A.dtype)
        except RuntimeError as error:
            raise InputError(f"--preconditioner ilu failed: {str(error).strip()}") from None
    if name == "amg":
        narrow = sp.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape, copy=True)
        return import_extra("pyamg", "amg").smoothed_aggregation_solver(narrow).aspreconditioner()
    return None


def _convection_diffusion(points: int) -> Any:
    """Return central differences for a constant wind on a square grid."""

    def line(wind: float) -> Any:
        return sp.diags_array([-1 - wind, 2.0, -1 + wind], offsets=[-1, 0, 1], shape=(points, points))

    return sp.csr_array(sp.kronsum(line(0.02), line(0.01)))
