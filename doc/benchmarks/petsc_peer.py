"""Time PETSc or SLEPc on a stored problem, under mpiexec. Run by the Python that has petsc4py.

Usage: petsc_peer.py PROBLEM.npz gmres RESTART | multigrid METHOD KIND | eigs K NCV | modes METHOD K RESIDUAL
"""

import json
import sys
import time
from typing import Any

import numpy as np
from petsc4py import PETSc


def distribute(stored: Any, prefix: str = "") -> tuple[Any, Any]:
    n = len(stored["b"])
    vector = PETSc.Vec().createMPI(n)
    first, last = vector.getOwnershipRange()
    starts = stored[prefix + "indptr"][first : last + 1]
    own = slice(starts[0], starts[-1])
    rows = (starts - starts[0], stored[prefix + "indices"][own], stored[prefix + "data"][own])
    vector.array[:] = stored["b"][first:last]
    return PETSc.Mat().createAIJ(((last - first, n), (last - first, n)), csr=rows), vector


def gmres(A: Any, b: Any, restart: int) -> tuple[int, Any]:
    solver, x = PETSc.KSP().create(), b.duplicate()
    solver.setOperators(A)
    solver.setType("gmres")
    solver.getPC().setType("none")
    solver.setGMRESRestart(restart)
    solver.setTolerances(rtol=1e-8, max_it=100_000)
    solver.solve(b, x)
    return solver.getIterationNumber(), lambda: (b - A * x).norm() / b.norm()


def multigrid(A: Any, b: Any, method: str, kind: str) -> tuple[int, Any]:
    solver, x = PETSc.KSP().create(), b.duplicate()
    solver.setOperators(A)
    solver.setType(method)
    solver.getPC().setType(kind)
    solver.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    solver.setTolerances(rtol=1e-8, max_it=150)
    solver.setFromOptions()
    solver.solve(b, x)
    return solver.getIterationNumber(), lambda: (b - A * x).norm() / b.norm()


def eigs(A: Any, b: Any, k: int, ncv: int) -> tuple[int, Any]:
    from slepc4py import SLEPc

    solver = SLEPc.EPS().create()
    solver.setOperators(A)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setDimensions(k, ncv)
    solver.setTolerances(1e-10, 100_000)
    solver.solve()
    return solver.getIterationNumber(), lambda: max(solver.computeError(i) for i in range(k))


def modes(A: Any, b: Any, method: str, k: int, residual: str) -> tuple[int, Any]:
    from slepc4py import SLEPc

    solver, stored = SLEPc.EPS().create(), np.load(sys.argv[1])
    M = distribute(stored, "mass_")[0] if "mass_data" in stored else None
    solver.setOperators(A, M)
    solver.setProblemType(SLEPc.EPS.ProblemType.HEP if M is None else SLEPc.EPS.ProblemType.GHEP)
    solver.setType(method)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    solver.setDimensions(k)
    solver.setConvergenceTest(SLEPc.EPS.Conv.ABS)
    solver.setTolerances(float(residual), 10**6)
    inner = solver.getST().getKSP()
    if method == "gd":
        solver.getST().setType("precond")
        solver.getST().setPreconditionerMat(A)
        inner.getPC().setType("hypre")
    elif M is not None:
        inner.setType("cg")
        inner.getPC().setType("jacobi")
        inner.setTolerances(rtol=1e-14)
    deadline = time.perf_counter() + float(stored["patience"])

    def stop(_: Any, steps: int, most: int, converged: int, wanted: int) -> int:
        is_late = b.duplicate()
        is_late.set(time.perf_counter() > deadline)
        reasons = SLEPc.EPS.ConvergedReason
        return reasons.CONVERGED_TOL if converged >= wanted else reasons.DIVERGED_ITS if is_late.max()[1] else 0

    solver.setStoppingTest(stop)
    solver.solve()
    errors = (solver.computeError(i, SLEPc.EPS.ErrorType.ABSOLUTE) for i in range(k))
    return solver.getIterationNumber(), lambda: max(errors) if solver.getConverged() >= k else 1e300


if __name__ == "__main__":
    matrix, right_side = distribute(np.load(sys.argv[1]))
    PETSc.COMM_WORLD.barrier()
    start = time.perf_counter()
    settings = [int(word) if word.isdigit() else word for word in sys.argv[3:]]
    steps, residual = {job.__name__: job for job in (gmres, multigrid, eigs, modes)}[sys.argv[2]](
        matrix, right_side, *settings
    )
    result = {"seconds": time.perf_counter() - start, "steps": steps, "error": residual()}
    PETSc.Sys.Print(json.dumps(result))
