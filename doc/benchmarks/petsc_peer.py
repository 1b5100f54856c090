"""Time PETSc or SLEPc on a stored problem, under mpiexec. Run by the Python that has petsc4py.

Usage: petsc_peer.py PROBLEM.npz gmres RESTART | multigrid METHOD KIND | eigs K NCV
"""

import json
import sys
import time
from typing import Any

import numpy as np
from petsc4py import PETSc


def distribute(stored: Any) -> tuple[Any, Any]:
    n = len(stored["indptr"]) - 1
    vector = PETSc.Vec().createMPI(n)
    first, last = vector.getOwnershipRange()
    starts = stored["indptr"][first : last + 1]
    own = slice(starts[0], starts[-1])
    rows = (starts - starts[0], stored["indices"][own], stored["data"][own])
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


if __name__ == "__main__":
    matrix, right_side = distribute(np.load(sys.argv[1]))
    PETSc.COMM_WORLD.barrier()
    start = time.perf_counter()
    settings = [int(word) if word.isdigit() else word for word in sys.argv[3:]]
    steps, residual = {"gmres": gmres, "multigrid": multigrid, "eigs": eigs}[sys.argv[2]](matrix, right_side, *settings)
    result = {"seconds": time.perf_counter() - start, "steps": steps, "error": residual()}
    PETSc.Sys.Print(json.dumps(result))
