"""The lowest modes of large models, `slobpcg`, and intervals. PRIMME and SLEPc run with multigrid and without."""

import functools
import importlib.util
import math
from collections.abc import Iterator
from typing import Any

import models
import numpy as np
import problems
import pyamg
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from ladder import ratio
from measuring import in_fresh_process, petsc_environment, race, with_petsc, within
from peers import Row, compare

import scipy_sketch as ss

HEADER = ["Problem", "seigsh (s)", "eigsh", "PRIMME", "PRIMME, pyamg", "SLEPc", "SLEPc, hypre", "Our method"]
PAIRS, ACCURACY, PATIENCE_SECONDS = 8, 1e-13, 30


def large_models() -> Iterator[tuple[str, Any, Any]]:
    """Yield named definite pencils."""
    yield "solid", *problems.solid(36, 34, 32)[:2]
    yield "3-D rock", problems.rock(40, 38, 36), None
    yield "graph", models.graph_laplacian(40_000) + 1e-5 * sp.eye_array(40_000), None
    yield "elastic block", problems.lattice(24, 20, 20), None
    yield "plate", problems.grid(300, 290), None


def error(K: Any, M: Any, pairs: Any) -> float:
    """Return the largest residual of a unit vector, over the norm of K."""
    w, v = pairs[:2]
    return (la.norm(K @ v - (v if M is None else M @ v) * w, axis=0) / la.norm(v, axis=0)).max() / spla.norm(K, 1)


def by_primme(K: Any, M: Any, has_multigrid: bool) -> Any:
    """Run its default method."""
    inverse = pyamg.smoothed_aggregation_solver(K).aspreconditioner() if has_multigrid else None
    return importlib.import_module("primme").eigsh(K, PAIRS, M, which="SA", tol=ACCURACY / 2, OPinv=inverse)


def by_slepc(K: Any, M: Any, method: str) -> float:
    """Return the time on two ranks."""
    limit = ACCURACY * spla.norm(K, 1)
    run = with_petsc(K, np.zeros(K.shape[0]), "modes", method, PAIRS, limit, ranks=2, M=M, patience=PATIENCE_SECONDS)
    return run["seconds"] if run["error"] <= 10 * limit or run["seconds"] >= PATIENCE_SECONDS else math.inf


def lowest() -> Iterator[Row]:
    """Yield the peers' times over ours."""
    has_primme, has_slepc = importlib.util.find_spec("primme") is not None, petsc_environment() is not None
    for name, K, M in large_models():
        K, M, history = models.csr(K), None if M is None else models.csr(M), ss.History()
        ((ours, pairs),) = race(functools.partial(ss.seigsh, K, PAIRS, M, 0, monitor=history))
        assert error(K, M, pairs) <= ACCURACY

        def timed(call: Any, K: Any = K, M: Any = M) -> float:
            seconds, missed = within(PATIENCE_SECONDS, call, functools.partial(error, K, M))
            return math.inf if missed > 10 * ACCURACY else seconds

        times: list[float | None] = [timed(functools.partial(spla.eigsh, K, PAIRS, M, 0))]
        times += [timed(functools.partial(by_primme, K, M, each)) if has_primme else None for each in (False, True)]
        times += [by_slepc(K, M, each) if has_slepc else None for each in ("krylovschur", "gd")]
        ratios = [
            "over " * (each is not None and PATIENCE_SECONDS <= each < math.inf) + ratio(each, ours) for each in times
        ]
        yield [f"{name}, n = {K.shape[0]:,}", f"{ours:.3g}", *ratios, history.plan.split(";")[0].split(", then ")[-1]]


def block(name: str, K: Any, k: int, **options: Any) -> Iterator[Row]:
    """Run both from one start, by default to a residual of 1e-9 of the norm."""
    options = {"largest": False, "tol": 1e-9 * spla.norm(K, 1), "maxiter": 2000} | options
    X = problems.gaussian((K.shape[0], k))
    ours, theirs = (lambda solver=solver: solver(K, X.copy(), **options) for solver in (ss.slobpcg, spla.lobpcg))
    return compare(
        f"{name}, n = {K.shape[0]:,}, k = {k}", ours, {"SciPy lobpcg": theirs}, lambda out: error(K, None, out), 1e-9
    )


def interval(points: tuple[int, ...], first: int, count: int) -> Iterator[Row]:
    """Tell SciPy the count and the centre."""
    K, values = problems.grid(*points), problems.grid_values(*points)
    low, high = (values[place - 1 : place + 1].mean() for place in (first, first + count))
    ours = functools.partial(ss.seigsh, K, subset_by_value=(low, high))
    peers = {"SciPy eigsh": functools.partial(spla.eigsh, K, count, sigma=(low + high) / 2)}
    name = f"{count} inner values, {len(points)}-D, n = {K.shape[0]:,}"
    return compare(name, ours, peers, lambda out: error(K, None, out) + abs(len(out[0]) - count), ACCURACY)


def blocks_and_intervals() -> Iterator[Row]:
    """Yield the rows for `slobpcg` and ``subset_by_value``."""
    plate, cube = problems.grid(130, 120), models.csr(problems.grid(36, 34, 32))
    yield from block("plate", plate, 8)
    yield from block("plate, largest", plate, 8, largest=True)
    yield from block("cube, M from pyamg", cube, 8, M=pyamg.smoothed_aggregation_solver(cube).aspreconditioner())
    yield from block("small plate, largest", problems.grid(30, 31), 1, largest=True)
    for count in (10, 100, 400):
        yield from interval((150, 131), 2000, count)
    yield from interval((22, 21, 20), 300, 200)


def million() -> Iterator[Row]:
    """Yield ten modes of a million unknowns."""
    for model in ("solid", "rock"):
        run = in_fresh_process("modes", model)
        yield [model, f"{run['seconds']:.3g}", f"{run['peak'] / 2**30:.2f}", f"{run['error']:.0e}"]
