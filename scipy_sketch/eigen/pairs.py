"""From Ritz pairs of the projected matrix to eigenpairs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Indices, Rows, Small
from ..operators.products import Operator, times
from ..parallel.space import Space
from .arnoldi import ArnoldiIteration
from .transformations import Transformation


class Pairs(NamedTuple):
    """Eigenvalues, and a function that gives some of their normalized vectors as rows."""

    values: Small
    vectors: Callable[[slice | Indices], Rows]


def extract(iteration: ArnoldiIteration, stored: bool) -> Pairs:
    """Form the wanted pairs. Vectors that need not be ``stored`` may be made from the basis when they are asked for."""
    transformation, ritz = iteration.transformation, iteration.ritz
    request = transformation.request
    theta = ritz.values[ritz.wanted]

    def combined(coordinates: Small, are_normalized: bool) -> Rows:
        rows = iteration.arnoldi.combine(coordinates, ritz.factor)
        if not are_normalized:
            normalize(transformation.space, transformation.weight, transformation.scaling.undo(rows, out=rows))
        return rows

    def ritz_vectors(some: slice | Indices) -> Rows:
        return combined(ritz.vectors[:, ritz.wanted[some]], ritz.hermitian)

    if iteration.filtered is not None:
        rows, U, _ = iteration.schur_vectors()
        theta, coordinates = iteration.filtered.rayleigh_ritz(rows)
        del rows
        rows = combined(U @ coordinates, request.hermitian)
    elif request.hermitian and not ritz.hermitian:
        theta, rows = _hermitian_pairs(iteration)
    elif stored or request.part:
        rows = ritz_vectors(slice(None))
    else:
        return Pairs(transformation.eigenvalues(theta), ritz_vectors)
    return Pairs(transformation.eigenvalues(theta, rows), rows.__getitem__)


def purified(transformation: Transformation, pairs: Pairs) -> Pairs:
    """Multiply the vectors by the inverse once more, after Ericsson and Ruhe (1980).

    That damps their errors along the largest eigenvalues of A, which the inverse hardly sees and A magnifies most.
    """
    space, weight = transformation.space, transformation.weight
    given = pairs.vectors(slice(None))
    rows = transformation.unscaled.on_rows(given)
    for index, row in enumerate(rows[:, None]):
        row /= space.norm(row[0])
        for _ in range(2 if transformation.request.hermitian and index else 0):
            space.transform(-space.inner(rows[:index], times(weight, row)).T, rows[:index], row, add=True)
        normalize(space, weight, row)
        if not abs(space.inner(given[index, None], times(weight, row)).item()) > 0.5:
            row[0] = given[index]  # a huge value of the inverse has made it another eigenvector
    return Pairs(pairs.values, rows.__getitem__)


def normalize(space: Space, weight: Operator | None, rows: Rows) -> None:
    """Scale vectors in place to unit length, in the inner product of a weight unless that gives them none."""
    for row in rows[:, None]:
        row *= 1 / (space.norm(row[0]) or 1.0)
        if weight is not None:
            row *= 1 / (abs(space.inner(row, weight.on_rows(row)).item()) ** 0.5 or 1.0)


def permute_rows(rows: Rows, order: Small) -> None:
    """Bring some rows to the front in place, by swaps, since a copy would double the memory of the result."""
    for target, source in enumerate(order):
        while source < target:
            source = order[source]
        if source != target:
            rows[[target, source]] = rows[[source, target]]


def _hermitian_pairs(iteration: ArnoldiIteration) -> tuple[Small, Rows]:
    """Solve the Hermitian problem on the wanted Schur vectors, in the inner product that makes it Hermitian."""
    space, request = iteration.session.space, iteration.transformation.request
    rows, _, T = iteration.schur_vectors()
    gram = np.hstack([space.inner(rows, times(iteration.transformation.weight, row)) for row in rows[:, None]])
    product = gram @ T
    try:
        theta, turn = la.eigh((product + product.conj().T) / 2, (gram + gram.conj().T) / 2)
    except la.LinAlgError:
        if iteration.transformation.weight is not None:
            name = "A" if request.mode == "buckling" else "M"
            raise ValueError(f"{name} is not positive definite, as seigsh needs here. Use seigs.") from None
        theta, turn = T.diagonal().real, np.eye(len(T))  # the basis was dependent, as the gate will find
    best = iteration.selection.ranking(theta)[: request.k]
    space.transform(turn[:, best].T, rows, rows[: len(best)])
    return theta[best] * iteration.ritz.scale, rows[: len(best)]
