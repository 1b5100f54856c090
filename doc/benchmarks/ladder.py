"""The ladder against direct solvers, and against multigrid as an expert would set it up."""

import functools
import importlib.util
import math
from collections.abc import Iterator
from typing import Any
from unittest import mock

import models
import problems
import pyamg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from measuring import in_fresh_process, petsc_environment, race, with_petsc
from peers import Row, compare
from problems import backward_error, gaussian, relative_error

import scipy_sketch as ss
from scipy_sketch.linsolve.inverter import InverseMaker

DIRECT_HEADER = ["Problem", "sspsolve (s)", "spsolve", "PARDISO", "splu", "Again under the patch", "Our method"]
EXPERT_HEADER = ["Problem", "sgmres (s)", "SciPy with the diagonal", "pyamg", "PETSc GAMG", "PETSc hypre"]
RTOL = 1e-8


def systems() -> Iterator[tuple[str, Any]]:
    """Yield named matrices, with their orders."""
    makers = {
        "tiny plate": lambda: problems.grid(10, 10),
        "small plate": lambda: problems.grid(40, 40),
        "2-D rock": lambda: problems.rock(400, 400, decades=6),
        "cube": lambda: problems.grid(30, 30, 30),
        "3-D rock": lambda: problems.rock(30, 30, 30, decades=6),
        "3-D layers": lambda: problems.rock(30, 30, 30, anisotropy=1e3),
        "slender solid": lambda: problems.lattice(60, 8, 8),
        "graph": lambda: models.graph_laplacian(20_000) + 1e-5 * sp.eye_array(20_000),
        "2-D flow": lambda: problems.recirculating_flow(250, 1e-3),
        "3-D flow": lambda: problems.shear_flow(28),
        "damped waves": lambda: problems.grid(200, 200, shift=0.1 + 1e-3j),
        "Stokes": lambda: problems.saddle_point(100),
        **{name: functools.partial(problems.public_matrix, name) for name in ("bcsstk18", "wang4", "memplus", "epb3")},
    }
    for name, make in makers.items():
        if (A := make()) is not None:
            yield f"{name}, n = {A.shape[0]:,}", models.csr(A)


def by_pardiso(A: Any, b: Any) -> Any:
    """Analyse, factorize and solve, with Cholesky's method where an expert would know to ask for it."""
    import pypardiso

    is_definite = abs(A - A.T).max() < 1e-12 * abs(A).max() and A.diagonal().all()
    solver = pypardiso.PyPardisoSolver(mtype=2 if is_definite else 11)
    matrix = sp.csr_matrix(sp.triu(A) if is_definite else A)
    ((seconds, x),) = race(lambda: (solver.solve(matrix, b), solver.free_memory(everything=True))[0], budget=0.5)
    return seconds if relative_error(A @ x, b) < 1e-10 else math.inf


def ratio(theirs: float | None, ours: float) -> str:
    """Say "fails" for a peer that has not reached the accuracy, and nothing for one that has not run."""
    return "" if theirs is None else "fails" if theirs == math.inf else f"{theirs / ours:.3g}"


def direct_solves() -> Iterator[Row]:
    """Yield the peers' times over ours."""
    has_pardiso = importlib.util.find_spec("pypardiso") is not None
    for name, A in systems():
        b, history, columns = A @ (1 + gaussian(A.shape[0])), ss.History(), A.tocsc()
        calls = ss.sspsolve, spla.spsolve
        (ours, x), (theirs, _) = race(*(functools.partial(call, A, b) for call in calls), budget=0.5)
        assert backward_error(A, x, b) < 1e-14
        factorizations = race(*(functools.partial(call, columns) for call in (ss.ssplu, spla.splu)), budget=0.2)
        with ss.patch_scipy():
            spla.spsolve(A, b, monitor=history)
            ((again, _),) = race(functools.partial(spla.spsolve, A, b), budget=0.2)
        pardiso = by_pardiso(A, b) if has_pardiso and A.dtype == float else None
        ratios = ratio(theirs, ours), ratio(pardiso, ours), ratio(factorizations[1][0], factorizations[0][0])
        method = history.plan.split(";")[0].split(", then ")[-1].split(" and ")[0]
        yield [name, f"{ours:.3g}", *ratios, ratio(theirs, again), method]


def by_hand(A: Any, b: Any, preconditioner: Any, maxiter: int) -> float:
    """Return the time of CG or BiCGStab with the set-up of a preconditioner, or inf if it misses the tolerance."""
    is_definite = abs(A - A.conj().T).max() < 1e-12 * abs(A).max() and A.diagonal().all()
    solver = spla.cg if is_definite else spla.bicgstab
    try:
        ((seconds, (x, _)),) = race(lambda: solver(A, b, rtol=RTOL, M=preconditioner(A), maxiter=maxiter), budget=0.3)
        return seconds if relative_error(A @ x, b) < 1.05 * RTOL else math.inf
    except (TypeError, ValueError):
        return math.inf


def by_petsc(A: Any, b: Any, kind: str) -> float:
    """Return the better time of one rank and of two."""
    method = "cg" if abs(A - A.T).max() < 1e-12 * abs(A).max() and A.diagonal().all() else "gmres"
    runs = [with_petsc(A, b, "multigrid", method, kind, ranks=ranks) for ranks in (1, 2)]
    return min(run["seconds"] if run["error"] < 1.05 * RTOL else math.inf for run in runs)


def against_experts() -> Iterator[Row]:
    """Yield the peers' times over ours, to a residual of 1e-8."""
    has_petsc = petsc_environment() is not None
    kinds = pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver
    for name, A in systems():
        if A.shape[0] < 10_000 or not A.diagonal().all():
            continue
        b = A @ (1 + gaussian(A.shape[0]))
        ((ours, (x, _)),) = race(functools.partial(ss.sgmres, A, b, rtol=RTOL), budget=0.7)
        assert relative_error(A @ x, b) <= RTOL
        diagonal = by_hand(A, b, lambda A: sp.diags_array(1 / A.diagonal()), 1500)
        multigrid = min(by_hand(A, b, lambda A, kind=kind: kind(A).aspreconditioner(), 60) for kind in kinds)
        petsc = [by_petsc(A, b, kind) if has_petsc and A.dtype == float else None for kind in ("gamg", "hypre")]
        yield [name, f"{ours:.3g}", *(ratio(each, ours) for each in (diagonal, multigrid, *petsc))]


def growth() -> Iterator[Row]:
    """Yield `sspsolve` on 3-D rock with a contrast of a million."""
    for points in (46, 100):
        run = in_fresh_process("rock", points)
        yield [f"{points**3:,}", f"{run['seconds']:.3g}", f"{run['peak'] / 2**30:.2f}", f"{run['error']:.0e}"]


def blocks() -> Iterator[Row]:
    """Yield the steps of CG on 3-D rock in slabs, with multigrid and with factors of each."""
    for ranks in (1, 2, 4, 8):
        run = in_fresh_process("blocks", ranks=ranks)
        yield [str(ranks), *(str(run[rung]) for rung in ("multigrid", "factors"))]


def other_families() -> Iterator[Row]:
    """Yield stiff problems on 3-D rock, against the same calls with factors for their inverses."""

    def by_factors(call: Any) -> Any:
        with mock.patch.object(InverseMaker, "ladder_forecast", return_value=None):
            return call()

    A, b, expected = -1e6 * problems.rock(46, 46, 46, decades=6), gaussian(46**3), {}
    ours = functools.partial(ss.sexpm_multiply, A, b)
    peers = {"ours with factors": lambda: expected.setdefault("y", by_factors(ours))}
    yield from compare("exp, n = 97,336, ‖tA‖ = 4e6", ours, peers, lambda y: relative_error(y, expected["y"]), 1e-9)
    A, C = -problems.rock(36, 36, 36, decades=6), gaussian((36**3, 1))
    ours = functools.partial(ss.ssolve_continuous_lyapunov, A, (C, C), rtol=1e-7)
    peers = {"ours with factors": functools.partial(by_factors, ours)}
    yield from compare("Lyapunov, n = 46,656", ours, peers, lambda X: problems.sylvester_residual(A, A, C, C, X), 1e-7)
