"""Each task as a contest: the two calls, and how their answers are judged."""

import functools
from argparse import Namespace
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import (
    LinearOperator,
    bicgstab,
    eigs,
    eigsh,
    expm_multiply,
    gcrotmk,
    gmres,
    lgmres,
    spilu,
    svds,
)

from ..aliases import Array, Matrix, Sparse
from ..eigen import seigs, seigsh
from ..linsolve import sgmres
from ..matfun import sexpm_multiply
from ..monitoring import import_extra
from ..rounding import epsilon
from ..svd import ssvds
from ..validation import as_array, as_choice, working_dtype
from .arguments import DEFAULT_RESTART, DEFAULT_STEPS
from .layouts import Hints
from .reading import InputError, Reader

_BUILT_IN_POINTS = {"solve": 250, "eigs": 100, "eigsh": 150, "svds": 100, "expm": 400}
_WHICH = {"eigs": ("LM", "SM", "LR", "SR", "LI", "SI"), "eigsh": ("LM", "SM", "LA", "SA", "BE"), "svds": ("LM", "SM")}

Solver = Callable[..., Any]


class Contest(NamedTuple):
    """One problem, with all arguments bound to both solvers."""

    name: str
    settings: str
    ours: Solver
    theirs: Solver
    #: The true relative residual of an answer; it may call the solver that gave it.
    residual: Callable[[Any, Solver], float]
    #: The part of an answer that the two must agree on, where a small residual does not settle that.
    essence: Callable[[Any], Array] | None = None
    #: Other solvers of SciPy's for a linear system, and the residual that they must reach.
    rivals: Mapping[str, Solver] = {}
    tolerance: float = 0.0
    #: Its A and b, for the direct solvers.
    system: tuple[Sparse, Any] = (None, None)


def prepare(options: Namespace) -> tuple[str, Contest]:
    """Read the files, and return a description of the matrix with the contest."""
    task = options.task
    reader = Reader(Hints(options.layout, options.index_base))
    A = _built_in(task) if options.matrix is None else reader.matrix(options.matrix, square=task != "svds")
    b = None if options.rhs is None else reader.vector(options.rhs, A.shape[0])
    M = None if options.mass is None else reader.matrix(options.mass)
    A = A if b is None else A.astype(working_dtype(A.dtype, b.dtype), copy=False)
    if task in ("solve", "expm"):
        contest = (_linear_system if task == "solve" else _exponential)(A, b, options)
    else:
        contest = _singular_triplets(A, options) if task == "svds" else _eigenpairs(A, M, options)
    size = f"n = {A.shape[0]:,}" if A.shape[0] == A.shape[1] else f"{A.shape[0]:,} x {A.shape[1]:,}"
    source = options.matrix or ("diffusion" if task == "eigsh" else "convection-diffusion")
    return "\n".join([f"{source}: {size}, {A.nnz:,} nonzeros, {A.dtype}", *reader.remarks]), contest


def _linear_system(A: Sparse, given: Array | None, options: Namespace) -> Contest:
    b = A @ _random_vector(A) if given is None else given.astype(A.dtype)
    restart = options.restart or DEFAULT_RESTART
    rtol = (1e-5 if A.dtype.char in "fF" else 1e-8) if options.rtol is None else options.rtol
    shared: dict[str, Any] = {"rtol": rtol, "M": _preconditioner(A, options.preconditioner)}
    cycles: dict[str, Any] = {"restart": restart, "maxiter": options.maxiter or max(DEFAULT_STEPS // restart, 1)}
    return Contest(
        "gmres",
        f"restart {restart}, rtol {rtol:g}, preconditioner {options.preconditioner or 'none'}",
        functools.partial(sgmres, A, b, **shared, **cycles),
        functools.partial(gmres, A, b, **shared, **cycles, callback_type="pr_norm"),
        lambda answer, _: _norm(b - A @ answer[0]) / (_norm(b) or 1),
        rivals={rival.__name__: functools.partial(rival, A, b, **shared) for rival in (bicgstab, gcrotmk, lgmres)},
        tolerance=rtol,
        system=(A, b),
    )


def _eigenpairs(A: Sparse, M: Sparse | None, options: Namespace) -> Contest:
    hermitian = options.task == "eigsh"
    if M is not None:
        if M.shape != A.shape:
            raise InputError(f"--mass must have the shape of the matrix, {A.shape}, not {M.shape}")
        A, M = (matrix.astype(working_dtype(A.dtype, M.dtype), copy=False) for matrix in (A, M))
    for name, matrix in {"the matrix": A, "--mass": M}.items() if hermitian else ():
        if matrix is not None and _size(matrix - matrix.conj().T) > epsilon(A.dtype) ** 0.5 * _size(matrix):
            raise InputError(f"{name} is not Hermitian, as --task eigsh needs; use --task eigs")
    settings = _selection(options, A.shape[0] - (1 if hermitian and A.dtype.kind != "c" else 2))
    if options.sigma is not None:
        settings["sigma"] = _scalar(options.sigma, "--sigma")

    def residual(answer: tuple[Array, Array], _: Solver) -> float:
        values, vectors = answer
        misfits = la.norm(A @ vectors - (vectors if M is None else M @ vectors) * values, axis=0, check_finite=False)
        sizes = (_size(A) + abs(values) * (1 if M is None else _size(M))) * np.linalg.norm(vectors, axis=0)
        return float((misfits / np.where(sizes > 0, sizes, 1)).max())

    ours, theirs = (seigsh, eigsh) if hermitian else (seigs, eigs)
    calls = functools.partial(ours, A, M=M, **settings), functools.partial(theirs, A, M=M, **settings)
    return Contest(options.task, _spelled(settings), *calls, residual, lambda answer: np.sort(abs(answer[0])))


def _singular_triplets(A: Sparse, options: Namespace) -> Contest:
    settings = _selection(options, min(A.shape) - (2 if A.dtype.kind == "c" else 1))

    def residual(answer: tuple[Array, Array, Array], _: Solver) -> float:
        left = answer[0]
        values = answer[1]
        right = answer[2].conj().T
        return max(_norm(A @ right - left * values), _norm(A.conj().T @ left - right * values)) / (_size(A) or 1)

    calls = functools.partial(ssvds, A, **settings), functools.partial(svds, A, **settings)
    return Contest("svds", _spelled(settings), *calls, residual, lambda answer: np.sort(answer[1]))


def _exponential(A: Sparse, given: Array | None, options: Namespace) -> Contest:
    time = 1.0 if options.time is None else _scalar(options.time, "--time")
    b = _random_vector(A) if given is None else given.astype(A.dtype)
    A = time * A

    def residual(answer: Array, solver: Solver) -> float:
        # The derivative of the solution is both A exp(A) b and exp(A) A b.
        return _norm(A @ answer - solver(B=A @ b)) / (_size(A) * _norm(answer) or 1)

    calls = functools.partial(sexpm_multiply, A, B=b), functools.partial(expm_multiply, A, B=b)
    return Contest("expm_multiply", f"time {time:g}", *calls, residual, lambda answer: answer)


def _selection(options: Namespace, most: int) -> dict[str, Any]:
    k = options.k or min(6, most)
    if not 0 < k <= most:
        raise InputError(f"-k must be at most {most} for this matrix" if most > 0 else "the matrix is too small")
    given = {"tol": options.rtol, "maxiter": options.maxiter}
    which = as_choice(options.which or "LM", "--which", _WHICH[options.task])
    return {"k": k, "which": which} | {name: value for name, value in given.items() if value is not None}


def _spelled(settings: dict[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in settings.items())


def _scalar(value: complex, flag: str) -> complex:
    as_array(value, flag)
    return value if value.imag else value.real


def _norm(array: Array) -> float:
    return float(la.norm(array.ravel(), check_finite=False))


def _size(matrix: Sparse) -> float:
    return float(abs(matrix).sum(axis=0).max())


def _random_vector(A: Sparse) -> Array:
    return np.random.default_rng(0).standard_normal(A.shape[0]).astype(A.dtype)


def _preconditioner(A: Sparse, name: str | None) -> Matrix:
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


def _built_in(task: str) -> Sparse:
    """Return central differences on a square grid: with a constant wind, a random potential, or both."""
    points = _BUILT_IN_POINTS[task]

    def line(wind: float) -> Sparse:
        return sp.diags_array([-1 - wind, 2.0, -1 + wind], offsets=[-1, 0, 1], shape=(points, points))

    A = sp.kronsum(line(0), line(0)) if task == "eigsh" else sp.kronsum(line(0.02), line(0.01))
    if task in _WHICH:
        A = A + sp.diags_array(np.random.default_rng(0).random(points**2))
    return sp.csr_array(-10 * A if task == "expm" else A)
