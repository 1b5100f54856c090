"""From right vectors to orthonormal triplets, by the SVD of their images. Nothing is lost to squaring here."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..aliases import Array, Reals, Rows, Small
from ..operators.rectangular import Rectangular
from ..orthogonalization.helpers.factors import invert_triangular
from ..parallel.space import Space
from ..validation import double, epsilon

# Divide and conquer is accurate relative to the largest value only, so beyond this spread QR iteration takes over.
_MAX_SPREAD = 1e4


class Triplets(NamedTuple):
    """A ``right[i]`` = ``values[i]`` ``left[i]``, with the values in ascending order."""

    left: Rows
    values: Reals
    right: Rows


def small_svd(matrix: Small, graded: bool = False) -> tuple[Small, Reals, Small]:
    """Return U, the descending values, and V."""
    if not graded:
        try:
            left, values, adjoint = np.linalg.svd(matrix, full_matrices=False)
            return left, values, adjoint.conj().T
        except la.LinAlgError:
            pass
    left, values, adjoint = la.svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return left, values, adjoint.conj().T


def extract(matrix: Rectangular, right: Rows) -> Triplets:
    """Return the best triplets in the span of orthonormal vectors, which it overwrites."""
    left, values, rotation = thin_svd(matrix.long, matrix.images(right), len(right))
    matrix.short.transform(rotation.T, right, right)
    return Triplets(left, values, right)


def thin_svd(space: Space, columns: Array, count: int, smallest: bool = False) -> tuple[Rows, Reals, Small]:
    """Return left vectors, ascending values, and V of some extreme triplets of long columns, which it overwrites."""
    gram = space.inner(columns.T, columns.T)
    squares = gram.diagonal().real
    order = np.argsort(-squares, kind="stable")
    cosines = gram / np.sqrt(squares) / np.sqrt(squares)[:, None]
    safe = squares.min() > np.finfo(columns.dtype).tiny / epsilon(columns.dtype)
    if safe and abs(cosines).sum(axis=0).max() < 1.5:
        # Nearly orthogonal columns are well conditioned whatever their lengths, so Cholesky QR is stable.
        factor = np.linalg.cholesky(gram[np.ix_(order, order)]).conj().T
        basis, to_basis = columns, np.empty_like(factor)
        to_basis[order] = invert_triangular(factor)
    else:
        basis, to_basis, factor = _householder(space, columns[:, order])
    left, values, right = small_svd(factor)
    if not smallest and _is_graded(values[:count], epsilon(factor.dtype)):
        left, values, right = small_svd(factor, graded=True)
    chosen = np.arange(len(values))[::-1][:count] if smallest else np.arange(count)[::-1]
    rotation = np.empty((len(order), count), right.dtype)
    rotation[order] = right[:, chosen]
    weights = (to_basis @ left[:, chosen]).astype(basis.dtype)
    vectors = np.empty((count, space.n), basis.dtype)
    space.transform(weights.T, basis.T, vectors)
    return vectors, values[chosen], rotation


def orthonormalize(space: Space, rows: Rows) -> None:
    """Do in place what Gram-Schmidt does, but stably."""
    basis, to_basis, factor = _householder(space, rows.T)
    rows[...] = (basis @ (to_basis * np.where(factor.diagonal().real < 0, -1, 1)).astype(basis.dtype)).T


def _is_graded(values: Reals, eps: float) -> bool:
    return bool(((values < values[0] / _MAX_SPREAD) & (values > values[0] * eps)).any())


def _householder(space: Space, columns: Array) -> tuple[Array, Small, Small]:
    """Return P, T and R, such that P T is this rank's part of Q in the factorization Q R of the columns."""
    # With the largest rows on top, each row is perturbed relative to its own size.
    order = np.argsort(-abs(columns).max(axis=1), kind="stable")
    basis, factor = np.linalg.qr(columns[order])
    basis[order] = basis.copy()
    factors = space.ranks.gather(factor.astype(double(factor.dtype)))
    if len(factors) == 1:
        return basis, np.eye(len(factor)), factors[0]
    joint, whole = np.linalg.qr(np.vstack(factors))
    first = sum(map(len, factors[: space.ranks.rank]))
    return basis, joint[first : first + len(factor)], whole
