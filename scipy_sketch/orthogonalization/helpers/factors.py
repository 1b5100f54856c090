"""Small triangular factors, and the QR factorization of a sketched basis."""

import math

import numpy as np
import scipy.linalg as la

from ...aliases import DType, Reals, Small


def length(short: Small) -> float:
    """Return the norm of a short vector of moderate scale, with little overhead."""
    return math.sqrt(np.vdot(short, short).real if short.dtype.kind == "c" else short.dot(short))


def cholesky_factor(gram: Small, eps: float) -> Small | None:
    """Return upper triangular R with Rᴴ R = gram, or None if errors of size ``eps`` would swamp it."""
    if not np.isfinite(gram).all():
        return None
    try:
        factor = np.linalg.cholesky(gram).conj().T
    except np.linalg.LinAlgError:
        return None
    return factor if scaled_condition(factor) ** 2 * eps < 0.1 else None


def scaled_condition(factor: Small) -> float:
    """Return the growth of the inverse of a triangular factor with unit columns: its largest column norm."""
    with np.errstate(all="ignore"):
        unit = np.divide(factor, np.hypot.reduce(abs(factor), axis=0), order="F")
        if not (np.isfinite(unit).all() and unit.diagonal().all()):
            return math.inf
        inverse = invert_triangular(unit).T
        growth = math.sqrt(np.vecdot(inverse, inverse).real.max(initial=1))
    return growth if math.isfinite(growth) else math.inf


def invert_triangular(factor: Small) -> Small:
    """Return the inverse of an upper triangular matrix, or raise LinAlgError if it has none."""
    if not factor.size:
        return factor.copy()
    inverse, info = la.get_lapack_funcs("trtri", (factor,))(factor)
    if info:
        raise np.linalg.LinAlgError(f"A triangular factor is singular: entry {info - 1} of its diagonal is zero.")
    return inverse


def positive_qr(matrix: Small) -> tuple[Small, Small]:
    """Return the thin QR factorization whose R has no negative entry on its diagonal."""
    Q, R = np.linalg.qr(matrix)
    signs = np.where(R.diagonal().real < 0, -1, 1).astype(R.dtype)
    return Q * signs, R * signs[:, None]


class SketchQR:
    """The factorization ΩW = P R and the inverse of R, grown a column at a time. P is stored by rows."""

    def __init__(self, capacity: int, rows: int, dtype: DType) -> None:
        self.P = np.empty((capacity, rows), dtype)
        self.R = np.zeros((capacity, capacity), dtype)
        self.inverse = np.zeros((capacity, capacity), dtype)

    def split(self, size: int, sketch: Small, refine: bool = True) -> tuple[Small, Small, float]:
        """Return the coordinates of a sketch in the first columns of P, the remainder, and its norm.

        The remainder is fit to become a column of P only with ``refine``.
        """
        P = self.P[:size]
        sketch = sketch.astype(self.P.dtype, copy=False)
        coordinates = (P @ sketch.conj()).conj()
        remainder = sketch - coordinates @ P
        distance = length(remainder)
        if refine and 2 * distance < length(coordinates):
            correction = (P @ remainder.conj()).conj()
            remainder -= correction @ P
            coordinates += correction
            distance = length(remainder)
        return coordinates, remainder, distance

    def solve(self, coordinates: Small) -> Small:
        """Return R⁻¹ times coordinates."""
        size = len(coordinates)
        return self.inverse[:size, :size] @ coordinates

    def push(self, coordinates: Small, weights: Small, direction: Small, distance: float) -> None:
        """Set the next column from a `split`, its `solve`, and the remainder scaled to unit norm."""
        size = len(coordinates)
        self.P[size] = direction
        self.R[:size, size] = coordinates
        self.R[size, size] = distance
        self.inverse[:size, size] = weights * (-1 / distance)
        self.inverse[size, size] = 1 / distance

    def push_block(self, size: int, sketches: Small) -> None:
        """Set the next columns from well-conditioned sketches, given as rows."""
        P = self.P[:size]
        end = size + len(sketches)
        coordinates = P.conj() @ sketches.T
        Q, R = positive_qr(sketches.T - P.T @ coordinates)
        self.P[size:end] = Q.T
        self.R[:size, size:end] = coordinates
        self.R[size:end, size:end] = R
        self.inverse[:end, :end] = invert_triangular(self.R[:end, :end])

    def rotate(self, matrix: Small) -> None:
        """Follow W ← W @ matrix."""
        size, kept = matrix.shape
        Q, R = positive_qr(self.R[:size, :size] @ matrix)
        self.P[:kept] = Q.T @ self.P[:size]
        self.R[:kept, :kept] = R
        self.inverse[:kept, :kept] = invert_triangular(R)


def small_svd(matrix: Small, graded: bool = False) -> tuple[Small, Reals, Small]:
    """Return U, the descending values, and V. A ``graded`` matrix gets QR iteration, for its small values."""
    if not graded:
        try:
            left, values, adjoint = np.linalg.svd(matrix, full_matrices=False)
            return left, values, adjoint.conj().T
        except la.LinAlgError:
            pass
    left, values, adjoint = la.svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    return left, values, adjoint.conj().T


def r_factor(matrix: Small) -> Small:
    """Return R of the thin QR factorization of a small matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
