"""From Ritz pairs of the projected matrix to eigenpairs with true residuals."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Reals, Rows, Small
from ..krylov.arnoldi import Arnoldi
from .filters import FilteredPencil
from .pencil import Pencil
from .ritz import Ritz

_BATCH = 4


class Pairs(NamedTuple):
    """The wanted pairs, best first."""

    #: Eigenvalues of the iterated operator, and of the problem.
    theta: Small
    values: Small
    #: Normalized eigenvectors as rows, if they were needed.
    vectors: Rows | None
    #: True relative residuals, and the part of them that rounding explains; zeros if not measured.
    residuals: Reals
    floors: Reals


def extract(pencil: Pencil, arnoldi: Arnoldi, ritz: Ritz, vectors: bool, measure: bool) -> Pairs:
    """Form the wanted pairs. Vectors that only serve to measure residuals are made a few at a time."""
    request, wanted = pencil.request, ritz.wanted
    theta, rows = ritz.values[wanted], None
    if isinstance(pencil, FilteredPencil):
        theta, rows = _plain_pairs(pencil, arnoldi, ritz)
    elif request.hermitian and not ritz.hermitian:
        theta, rows = _hermitian_pairs(pencil, arnoldi, ritz)
    elif vectors or request.part:
        rows = arnoldi.combine(ritz.vectors[:, wanted], ritz.factor)
        if not ritz.hermitian:
            _normalize(pencil, rows)

    measured = np.zeros((len(theta), 2))
    for start in range(0, len(theta) if measure else 0, _BATCH):
        some = slice(start, start + _BATCH)
        batch = arnoldi.combine(ritz.vectors[:, wanted[some]], ritz.factor) if rows is None else rows[some]
        measured[some] = [
            pencil.residual(complex(t), row, ritz.norm) for t, row in zip(theta[some], batch, strict=True)
        ]
    plain = pencil.plain if isinstance(pencil, FilteredPencil) else pencil
    return Pairs(theta, plain.eigenvalues(theta, rows), rows, *measured.T)


def _plain_pairs(pencil: FilteredPencil, arnoldi: Arnoldi, ritz: Ritz) -> tuple[Small, Rows]:
    """Project the plain operator on the wanted Schur vectors of a polynomial in it."""
    U = ritz.leading(ritz.closed(ritz.wanted))[0]
    theta, coordinates = pencil.rayleigh_ritz(arnoldi.combine(U, ritz.factor))
    rows = arnoldi.combine(U @ coordinates, ritz.factor)
    if not pencil.request.hermitian:
        _normalize(pencil, rows)
    return theta, rows


def _normalize(pencil: Pencil, rows: Rows) -> None:
    space = pencil.space
    for row, norm in zip(rows, space.row_norms(rows), strict=True):
        if pencil.weight is not None:
            norm = abs(space.inner(row[None], pencil.image(pencil.weight, row)[None]).item()) ** 0.5 or norm
        space.mix(np.array([1 / norm]), row[None], row)


def _hermitian_pairs(pencil: Pencil, arnoldi: Arnoldi, ritz: Ritz) -> tuple[Small, Rows]:
    """Solve the Hermitian problem on the wanted Schur vectors, in the inner product that makes it Hermitian."""
    space, k = pencil.space, pencil.request.k
    U, T = ritz.leading(ritz.closed(ritz.wanted))
    rows = arnoldi.combine(U, ritz.factor)
    gram = np.hstack([space.inner(rows, pencil.image(pencil.weight, row)[None]) for row in rows])
    product = gram @ T
    try:
        theta, turn = la.eigh((product + product.conj().T) / 2, (gram + gram.conj().T) / 2)
    except la.LinAlgError:
        name = "A" if pencil.request.mode == "buckling" else "M"
        raise ValueError(f"{name} is not positive definite, as seigsh needs here. Use seigs.") from None
    best = pencil.selection.ranking(theta)[:k]
    space.transform(turn[:, best].T, rows, rows[: len(best)])
    return theta[best] * ritz.scale, rows[: len(best)]
