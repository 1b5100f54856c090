"""From Ritz pairs of the projected matrix to eigenpairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Indices, Rows, Small
from ..krylov.arnoldi import Arnoldi
from .filters import FilteredPencil
from .pencil import Pencil
from .ritz import Ritz


class Pairs(NamedTuple):
    """Eigenvalues, and a function that gives some of their normalized vectors as rows."""

    values: Small
    vectors: Callable[[slice | Indices], Rows]


def extract(pencil: Pencil, arnoldi: Arnoldi, ritz: Ritz, stored: bool) -> Pairs:
    """Form the wanted pairs. Vectors that need not be ``stored`` may be made from the basis when they are asked for."""
    request, theta = pencil.request, ritz.values[ritz.wanted]

    def ritz_vectors(some: slice | Indices) -> Rows:
        rows = arnoldi.combine(ritz.vectors[:, ritz.wanted[some]], ritz.factor)
        if not ritz.hermitian:
            _normalize(pencil, pencil.to_callers(rows))
        return rows

    if isinstance(pencil, FilteredPencil):
        theta, rows = _plain_pairs(pencil, arnoldi, ritz)
        pencil = pencil.plain
    elif request.hermitian and not ritz.hermitian:
        theta, rows = _hermitian_pairs(pencil, arnoldi, ritz)
    elif stored or request.part:
        rows = ritz_vectors(slice(None))
    else:
        return Pairs(pencil.eigenvalues(theta), ritz_vectors)
    return Pairs(pencil.eigenvalues(theta, rows), rows.__getitem__)


def purified(pencil: Pencil, pairs: Pairs) -> Pairs:
    """Multiply the vectors by the inverse once more, after Ericsson and Ruhe (1980).

    That damps their errors along the largest eigenvalues of A, which the inverse hardly sees and A magnifies most.
    """
    space, rows = pencil.space, pairs.vectors(slice(None)).copy()
    for index, row in enumerate(rows):
        image = pencil.image(pencil.unscaled, row)
        np.divide(image, space.norm(image), out=row)
        for _ in range(2 if pencil.request.hermitian and index else 0):
            overlaps = space.inner(rows[:index], pencil.image(pencil.weight, row)[None])
            space.transform(-overlaps.T, rows[:index], row[None], add=True)
        _normalize(pencil, row[None])
    return Pairs(pairs.values, rows.__getitem__)


def _plain_pairs(pencil: FilteredPencil, arnoldi: Arnoldi, ritz: Ritz) -> tuple[Small, Rows]:
    """Project the plain operator on the wanted Schur vectors of a polynomial in it."""
    U = ritz.leading(ritz.closed(ritz.wanted))[0]
    theta, coordinates = pencil.rayleigh_ritz(arnoldi.combine(U, ritz.factor))
    rows = arnoldi.combine(U @ coordinates, ritz.factor)
    if not pencil.request.hermitian:
        _normalize(pencil, pencil.to_callers(rows))
    return theta, rows


def _normalize(pencil: Pencil, rows: Rows) -> None:
    space = pencil.space
    for row in rows:
        norm = space.norm(row)
        if pencil.weight is not None:
            norm = abs(space.inner(row[None], pencil.image(pencil.weight, row)[None]).item()) ** 0.5 or norm
        space.mix(np.array([1 / (norm or 1.0)]), row[None], row)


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
