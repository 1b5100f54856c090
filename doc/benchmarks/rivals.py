"""One default call of `sgmres` against whichever of SciPy's solvers does best on each system."""

import contextlib
import functools
import math
import time
from collections.abc import Iterator
from typing import Any

import models
import problems
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from measuring import race
from problems import gaussian, relative_error

import scipy_sketch as ss

HEADER = ["Problem", "Measure", "SciPy's best", "Its figure", "Ours", "Ratio"]
RIVALS = {
    "bicgstab": spla.bicgstab,
    "gcrotmk": spla.gcrotmk,
    "lgmres": spla.lgmres,
    "gmres": functools.partial(spla.gmres, callback_type="x"),
}
RTOL, PATIENCE_SECONDS, SEQUENCE_LENGTH = 1e-8, 4, 6


def systems() -> Iterator[tuple[str, Any]]:
    """Yield named matrices."""
    yield "2-D flow, n = 10,000", problems.recirculating_flow(100)
    yield "3-D flow, n = 91,125", problems.shear_flow(45)
    yield "damped waves, n = 6,400", models.csr(models.laplacian(80, 80) - (0.15 + 0.003j) * sp.eye_array(6400))
    for name in ("wang4", "memplus"):
        if (matrix := problems.public_matrix(name)) is not None:
            yield name, matrix


def cost(solver: Any, A: Any, b: Any, measure: str, **options: Any) -> float:
    """Return seconds or products, or inf if the true residual misses the tolerance or patience runs out."""
    operator = A if measure == "seconds" else models.Counted(A)

    def call() -> Any:
        deadline = time.perf_counter() + PATIENCE_SECONDS

        def watch(_: Any) -> None:
            if time.perf_counter() > deadline:
                raise TimeoutError

        return solver(operator, b, rtol=RTOL, **options, **({} if solver is ss.sgmres else {"callback": watch}))[0]

    with contextlib.suppress(TimeoutError):
        ((seconds, x),) = race(call, budget=0.7 if measure == "seconds" else 1e-9)
        if relative_error(A @ x, b) <= 1.05 * RTOL:
            return seconds if measure == "seconds" else operator.products
    return math.inf


def row(name: str, measure: str, theirs: dict[str, float], ours: float) -> list[str]:
    """Compare with the best rival."""
    best = min(theirs, key=theirs.__getitem__)
    figures = (f"{figure:.3g}" if measure == "seconds" else f"{figure:,}" for figure in (theirs[best], ours))
    return [name, measure, best, *figures, f"{theirs[best] / ours:.2f}"]


def sequence(solver: Any, A: Any, **memory: Any) -> float:
    """Return the products for a few systems whose diagonal drifts."""
    drifted = (models.csr(A + 1e-6 * step * sp.diags_array(A.diagonal())) for step in range(SEQUENCE_LENGTH))
    return sum(
        cost(solver, B, B @ gaussian(A.shape[0], seed=seed), "products", **memory) for seed, B in enumerate(drifted)
    )


def contests() -> Iterator[list[str]]:
    """Yield the time with explicit matrices, the products with opaque ones, and those for a sequence."""
    for name, A in systems():
        b = A @ gaussian(A.shape[0])
        for measure in ("seconds", "products"):
            theirs = {label: cost(solver, A, b, measure) for label, solver in RIVALS.items()}
            yield row(name, measure, theirs, cost(ss.sgmres, A, b, measure))
        if A.shape[0] < 20_000 and A.dtype.kind != "c":
            theirs = {
                "gcrotmk": sequence(spla.gcrotmk, A),
                "gcrotmk, recycling": sequence(spla.gcrotmk, A, CU=[], discard_C=True),
            }
            ours = sequence(ss.sgmres, A, recycle=ss.RecycledSpace())
            yield row(name, f"products for {SEQUENCE_LENGTH} systems", theirs, ours)
