"""One measurement in a process of its own, so that its peak memory means something. It prints JSON."""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.sparse.linalg import gmres

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
import problems

import scipy_sketch as ss
from scipy_sketch.linsolve.ladder.plan import Plan
from scipy_sketch.plan import forcing

STEPS = 200


def timed(call: Any) -> tuple[dict[str, float], Any]:
    """Return the time of a call and the peak memory so far, and its result."""
    start = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - start
    # VmHWM starts afresh in a new program; getrusage would count the parent's memory too.
    status = Path("/proc/self/status")
    lines = status.read_text().split("VmHWM:")[1] if status.exists() else None
    peak = 1024 * int(lines.split()[0]) if lines else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"seconds": seconds, "peak": peak}, result


def cycle(solver: str, points: str) -> dict[str, float]:
    """One cycle of 200 steps."""
    A = problems.implicit_flow_step(int(points))
    b = A @ problems.gaussian(A.shape[0])
    solve, options = (gmres, {}) if solver == "scipy" else (ss.sgmres, {"orth": solver, "accelerate": None})
    figures, (x, _) = timed(lambda: solve(A, b, rtol=0, restart=STEPS, maxiter=1, **options))
    return figures | {"error": problems.relative_error(A @ x, b)}


def equation(kind: str, two_pass: str) -> dict[str, float]:
    """A matrix equation of order one million."""
    A = problems.shear_flow(100)
    C, D = (problems.gaussian((A.shape[0], 2), seed=seed) for seed in (0, 1))
    options: dict[str, Any] = {"rtol": 1e-6, "two_pass": two_pass == "True"}
    if kind == "Lyapunov":
        figures, X = timed(lambda: ss.ssolve_continuous_lyapunov(A, (C, C), **options))
        return figures | {"rank": X.rank, "error": problems.sylvester_residual(A, A.T, C, C, X)}
    figures, X = timed(lambda: ss.ssolve_sylvester(A, A, (C, D), **options))
    return figures | {"rank": X.rank, "error": problems.sylvester_residual(A, A, C, D, X)}


def ranks(orth: str, restart: str, points: str) -> dict[str, float] | None:
    """200 steps across ranks, with the reductions counted and one of them timed."""
    from mpi4py import MPI

    class Counting(MPI.Intracomm):
        reductions = 0

        def Allreduce(self, *arguments: Any) -> None:
            self.reductions += 1
            super().Allreduce(*arguments)

    comm, n = Counting(MPI.COMM_WORLD), int(points) ** 2
    rows = problems.implicit_flow_step(int(points))[n * comm.rank // comm.size : n * (comm.rank + 1) // comm.size]
    A, b = ss.DistributedMatrix(rows, comm), rows @ problems.gaussian(n)
    options = {"rtol": 0, "restart": int(restart), "maxiter": STEPS // int(restart), "orth": orth, "accelerate": None}
    comm.barrier()
    figures, _ = timed(lambda: ss.sgmres(A, b, comm=comm, workers=1, **options))
    figures["reductions"] = comm.reductions / STEPS
    message = np.zeros((2, 4 * int(restart)))
    figures["latency"] = timed(lambda: [comm.Allreduce(*message) for _ in range(1000)])[0]["seconds"] / 1000
    return None if comm.rank else figures


def rock(points: str) -> dict[str, float]:
    """A direct solve in three dimensions, after one that has imported pyamg."""
    A = problems.rock(*3 * [int(points)], decades=6)
    b = A @ (1 + problems.gaussian(A.shape[0]))
    ss.sspsolve(A, b)
    figures, x = timed(lambda: ss.sspsolve(A, b))
    return figures | {"error": problems.backward_error(A, x, b)}


def modes(model: str) -> dict[str, float]:
    """Ten modes of a 3-D model with a million unknowns."""
    K, M = problems.solid(102, 100, 98)[:2] if model == "solid" else (problems.rock(102, 100, 98), None)
    figures, (w, v) = timed(lambda: ss.seigsh(K, 10, M, sigma=0))
    residuals = np.linalg.norm(K @ v - (v if M is None else M @ v) * w, axis=0) / np.linalg.norm(v, axis=0)
    return figures | {"error": residuals.max() / abs(K).sum(axis=1).max()}


def blocks() -> dict[str, float] | None:
    """The steps to 1e-8 with a rung of the ladder held, when every rank has a slab."""
    from mpi4py import MPI

    comm, n, history = MPI.COMM_WORLD, 24**3, ss.History()
    rows = problems.rock(24, 24, 24)[n * comm.rank // comm.size : n * (comm.rank + 1) // comm.size]
    steps: dict[str, float] = {}
    for rung in ("multigrid", "factors"):
        with forcing(rung), mock.patch.object(Plan, "successor", return_value=None):
            ss.scg(ss.DistributedMatrix(rows, comm), rows @ problems.gaussian(n), rtol=1e-8, monitor=history, comm=comm)
        steps[rung] = history.iterations
    return None if comm.rank else steps


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (cycle, equation, ranks, rock, modes, blocks)}
    measured = jobs[sys.argv[1]](*sys.argv[2:])
    if measured:
        print(json.dumps(measured))
