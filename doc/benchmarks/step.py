"""One exact Arnoldi step against a bare NumPy loop, which shows what the layers of the library cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import problems
from measuring import race

from scipy_sketch.krylov.arnoldi import Arnoldi
from scipy_sketch.operators.products import bind
from scipy_sketch.options import Options
from scipy_sketch.orthogonalization.basis import Purpose
from scipy_sketch.session import Session

HEADER = ["n", "Bare loop (µs)", "Ours (µs)", "Ours over bare"]
VECTORS, CYCLES = 20, 20


def bare(A: Any, b: Any) -> None:
    """Classical Gram-Schmidt, twice, with no check of any kind."""
    V, H = np.empty((VECTORS + 1, len(b))), np.zeros((VECTORS + 1, VECTORS))
    for _ in range(CYCLES):
        V[0] = b / np.sqrt(b @ b)
        for j in range(VECTORS):
            w, old = A @ V[j], V[: j + 1]
            first = old @ w
            w -= first @ old
            second = old @ w
            w -= second @ old
            H[: j + 1, j] = first + second
            H[j + 1, j] = norm = np.sqrt(w @ w)
            np.multiply(w, 1 / norm, out=V[j + 1])


def ours(A: Any, b: Any) -> None:
    """The same cycles, as the eigensolvers run them."""
    with Session(Options()) as session:
        space = session.start(A, A.dtype)
        arnoldi = Arnoldi(bind(A, space, A.dtype, "A"), session.basis(VECTORS + 1, Purpose.ORTHONORMAL))
        for _ in range(CYCLES):
            arnoldi.start([b])
            arnoldi.expand(VECTORS)


def steps() -> Iterator[list[str]]:
    """Yield the time of a step for each size."""
    for points in (10, 32, 100):
        A, b = problems.implicit_flow_step(points), problems.gaussian(points**2)
        (plain, _), (layered, _) = race(lambda A=A, b=b: bare(A, b), lambda A=A, b=b: ours(A, b), budget=2)
        micro = 1e6 / (VECTORS * CYCLES)
        yield [f"{points**2:,}", f"{micro * plain:.1f}", f"{micro * layered:.1f}", f"{layered / plain:.2f}"]
