"""The projected eigenproblem of one cycle."""

from typing import Any

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray

from ..parallel.space import power_of_two
from .selection import best_first

_EPS = float(np.finfo(float).eps)


class Ritz:
    """The Schur form G = U T Uᴴ of a projected matrix, with its Ritz pairs and their residual estimates.

    Parameters
    ----------
    projection : ndarray, shape (size, steps)
        G on top of the rows that couple it to the next vectors.
    locked : int
        The leading columns that are already invariant.
    hermitian : bool
        Whether G is Hermitian, up to rounding.
    which : str
        What ``ranking`` sorts by.

    Attributes
    ----------
    projection, T : ndarray
        Both divided by ``scale``, so that no size of A can overflow them.
    """

    def __init__(self, projection: NDArray[Any], locked: int, hermitian: bool, which: str) -> None:
        self.steps = steps = projection.shape[1]
        self.locked, self.hermitian = locked, hermitian
        self.scale = power_of_two(float(abs(projection).max()))
        self.projection = projection / self.scale
        G, coupling = self.projection[:steps], self.projection[steps:]
        if hermitian:
            below = np.tril(G, -1)
            G[...] = below + below.conj().T + np.diag(G.diagonal().real)

        self.U, self.T = np.zeros_like(G), np.zeros_like(G)
        for part in (slice(0, locked), slice(locked, steps)):
            if part.start < part.stop:
                self.T[part, part], self.U[part, part] = _schur(G[part, part], hermitian)
        if hermitian:
            values, self.vectors = self.T.diagonal().real, self.U
        else:
            old, new = slice(0, locked), slice(locked, steps)
            self.T[old, new] = self.U[old, old].conj().T @ G[old, new] @ self.U[new, new]
            values, self.vectors = _eigenpairs(self.T, self.U)
        self.values = values * self.scale
        self.residuals = np.linalg.norm(coupling @ self.vectors, axis=0) * self.scale
        self.coupling_norm = float(np.linalg.norm(coupling)) * self.scale
        self.norm = float(np.linalg.norm(self.projection, axis=0).max()) * self.scale
        self.ranking = best_first(self.values, which, G.dtype.kind != "c")

    def closed(self, indices: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Return a mask of some Ritz values, and of the conjugates that share a real Schur block with them."""
        mask = np.zeros(self.steps, bool)
        mask[indices] = True
        pairs = np.flatnonzero(self.T.diagonal(-1))
        mask[pairs] = mask[pairs + 1] = mask[pairs] | mask[pairs + 1]
        return mask

    def leading(
        self, mask: NDArray[np.bool_], first: NDArray[np.bool_] | None = None
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the Schur vectors of the masked values and their T, with a subset ``first`` in front."""
        if self.hermitian:
            order = np.flatnonzero(mask)
            if first is not None:
                order = order[np.argsort(~first[order], kind="stable")]
            return self.U[:, order], self.T[np.ix_(order, order)]
        trsen = la.get_lapack_funcs("trsen", (self.T,))
        T, U = trsen(mask, self.T, self.U, job="N")[:2]
        count = int(mask.sum())
        if first is not None:
            T, U = trsen(np.append(first[mask], np.zeros(self.steps - count, bool)), T, U, job="N")[:2]
        # LAPACK declines to swap values that are too close to tell apart, which may leave a block on the cut.
        if 0 < count < self.steps and T[count, count - 1]:
            count -= 1
        return U[:, :count], T[:count, :count]


def _schur(matrix: NDArray[Any], hermitian: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    if not hermitian:
        return la.schur(matrix, check_finite=False)
    values, vectors = np.linalg.eigh(matrix)
    return np.diag(values), vectors


def _triangularizer(T: NDArray[Any], pairs: NDArray[np.intp]) -> NDArray[Any]:
    """Return the unitary matrix that makes a real Schur form triangular, as `rsf2csf` would but all at once."""
    # A standard block [[a, b], [c, a]] has the eigenvector (sign(b) √|b|, i √|c|) for a + i √|bc|.
    above, below = T[pairs, pairs + 1], abs(T[pairs + 1, pairs])
    total = abs(above) + below
    turn = np.eye(len(T), dtype=complex)
    turn[pairs, pairs] = turn[pairs + 1, pairs + 1] = np.sign(above) * np.sqrt(abs(above) / total)
    turn[pairs + 1, pairs] = turn[pairs, pairs + 1] = 1j * np.sqrt(below / total)
    return turn


def _eigenpairs(T: NDArray[Any], U: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return eigenvalues in the order of the diagonal of T, and unit eigenvectors of U T Uᴴ."""
    real = T.dtype.kind != "c"
    pairs = np.flatnonzero(T.diagonal(-1))
    triangle = T.copy()
    if len(pairs):
        turn = _triangularizer(T, pairs)
        triangle, U = turn.conj().T @ T @ turn, U @ turn
    # Between copies of a multiple eigenvalue, rounding noise would make the vectors nearly dependent.
    size = abs(triangle.diagonal())
    triangle[abs(triangle) < 8 * _EPS * np.minimum.outer(size, size)] = 0
    # LAPACK leaves a triangular matrix as it is, so the order holds.
    values, vectors = (part.astype(complex) for part in np.linalg.eig(np.triu(triangle)))
    vectors = U @ vectors
    if real:
        single = np.ones(len(T), bool)
        single[pairs] = single[pairs + 1] = False
        values[single], vectors[:, single] = values[single].real, vectors[:, single].real
        values[pairs + 1], vectors[:, pairs + 1] = values[pairs].conj(), vectors[:, pairs].conj()
    return values, vectors
