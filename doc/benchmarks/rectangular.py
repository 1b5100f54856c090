"""Truncated SVDs and least squares for operators, where the peers differ in accuracy."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import models
import numpy as np
import scipy.linalg as la
import scipy.sparse.linalg as spla
from measuring import race
from problems import gaussian, relative_error, with_singular_values
from sklearn.utils.extmath import randomized_svd

import scipy_sketch as ss

HEADER = ["Problem", "Peer", "Peer (s)", "Peer's error", "Ours (s)", "Our error", "Ratio"]


def compare(name: str, ours: Any, peers: dict[str, Any], error: Callable[[Any], float]) -> Iterator[list[str]]:
    """Yield a row for each peer, with both errors."""
    (our_time, answer), *others = race(ours, *peers.values())
    for label, (seconds, theirs) in zip(peers, others, strict=True):
        figures = f"{seconds:.3g}", f"{error(theirs):.0e}", f"{our_time:.3g}", f"{error(answer):.0e}"
        yield [name, label, *figures, f"{seconds / our_time:.2f}"]
        name = ""


def truncated(name: str, A: Any, k: int) -> Iterator[list[str]]:
    """The error is the larger residual of the triplets, relative to their values."""

    def error(answer: Any) -> float:
        left, values, right = answer
        return max(relative_error(A @ right.T, left * values), relative_error(A.T @ left, right.T * values))

    peers = {
        "SciPy svds, ARPACK": functools.partial(spla.svds, A, k, rng=0),
        "SciPy svds, PROPACK": functools.partial(spla.svds, A, k, solver="propack", maxiter=30 * k, rng=0),
        "scikit-learn randomized_svd": functools.partial(randomized_svd, A, k, random_state=0),
    }
    return compare(name, functools.partial(ss.ssvds, A, k), peers, error)


def singular_triplets() -> Iterator[list[str]]:
    """Yield the rows for `ssvds`."""
    yield from truncated("ratings, 50,000 x 12,000, k = 40", models.ratings(50_000, 12_000, 40), 40)
    yield from truncated("dense, 5,000 x 800, k = 15", models.measurements(5000, 800), 15)


def regressions() -> Iterator[list[str]]:
    """Yield the rows for `slstsq` on an operator. The error is that of the solution, against LAPACK's."""
    for condition in (3, 1e3, 1e6):
        matrix, b = with_singular_values(20_000, np.geomspace(1, 1 / condition, 100)), gaussian(20_000)
        A, x = models.Counted(matrix), la.lstsq(matrix, b)[0]
        tight = {"atol": 1e-14, "btol": 1e-14, "conlim": 1e12}
        peers = {
            "SciPy lsqr": functools.partial(spla.lsqr, A, b, **tight, iter_lim=2000),
            "SciPy lsmr": functools.partial(spla.lsmr, A, b, **tight, maxiter=2000),
        }
        name, ours = f"20,000 x 100, condition {condition:,.0f}", functools.partial(ss.slstsq, A, b)
        yield from compare(name, ours, peers, lambda answer, x=x: relative_error(answer[0], x))
