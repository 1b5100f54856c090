"""Timing in this process, and in fresh ones under mpiexec."""

import glob
import json
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).resolve().parent
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
PETSC_PYTHON = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
PETSC_MPIEXEC = os.environ.get("PETSC_MPIEXEC", "/usr/bin/mpiexec")


def race(*calls: Any, budget: float = 3.0) -> list[tuple[float, Any]]:
    """Return the best time and the result of each call. They take turns, so drift in the machine hits all alike."""
    times: list[list[float]] = [[] for _ in calls]
    results = [None] * len(calls)
    for _ in range(40):
        for index, call in enumerate(calls):
            if sum(times[index]) < budget:
                if times[index] and times[index][0] > 0.05:
                    time.sleep(0.1)  # until idle BLAS threads stop spinning
                start = time.perf_counter()
                results[index] = call()
                times[index].append(time.perf_counter() - start)
    return [(min(each), result) for each, result in zip(times, results, strict=True)]


def within(patience: float, call: Any, judge: Any) -> tuple[float, float]:
    """Return the time of one call in a forked process, and a figure on its result; or the patience, and zero."""

    def work() -> None:
        start = time.perf_counter()
        try:
            result = call()
            sender.send((time.perf_counter() - start, judge(result)))
        except RuntimeError:
            sender.send((0.0, math.inf))

    receiver, sender = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    outcome = receiver.recv() if receiver.poll(patience) else (patience, 0.0)
    child.kill()
    child.join()
    return outcome


def in_fresh_process(job: str, *arguments: Any, ranks: int = 0) -> dict[str, float]:
    """Run a job of worker.py, on MPI ranks with one thread each if ``ranks`` is given."""
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    return _run([*launcher, sys.executable, str(HERE / "worker.py"), job, *arguments], ONE_THREAD if ranks else {})


def petsc_environment() -> dict[str, str] | None:
    """Return what the Python with petsc4py needs, or None if there is none."""
    environment = {**ONE_THREAD, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    environment |= {"OMPI_MCA_btl": "self,vader", "PYTHONPATH": ""}
    for name in ("petsc", "slepc"):
        found = glob.glob(f"/usr/lib/{name}dir/*/*-real")
        environment[f"{name.upper()}_DIR"] = os.environ.get(f"{name.upper()}_DIR", found[0] if found else "")
        environment["PYTHONPATH"] += f"{environment[f'{name.upper()}_DIR']}/lib/python3/dist-packages{os.pathsep}"
    try:
        subprocess.run(
            [PETSC_PYTHON, "-c", "import slepc4py"],
            env=os.environ | environment,
            check=True,
            capture_output=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return environment


def with_petsc(A: Any, b: Any, *arguments: Any, ranks: int, M: Any = None, patience: float = 0) -> dict[str, float]:
    """Run petsc_peer.py on one CSR matrix or two. Given some patience, an eigensolver stops after so many seconds."""
    arrays = {"b": b, "patience": patience}
    for prefix, matrix in {"": A, "mass_": M}.items() if M is not None else [("", A)]:
        arrays |= {prefix + name: getattr(matrix, name).astype(np.int32) for name in ("indptr", "indices")}
        arrays[prefix + "data"] = matrix.data
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        np.savez(path, **arrays)
        command = [PETSC_MPIEXEC, "-n", ranks, PETSC_PYTHON, HERE / "petsc_peer.py", path, *arguments]
        return _run(command, petsc_environment() or {})


def _run(command: list[Any], environment: dict[str, str]) -> dict[str, float]:
    result = subprocess.run(
        list(map(str, command)),
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=1800,
        check=False,
    )
    if result.returncode:
        raise RuntimeError(result.stderr)
    return json.loads(result.stdout.splitlines()[-1])
