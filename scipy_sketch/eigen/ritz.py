"""Ritz values: the projected eigenproblem of one cycle."""

import functools
import math

import numpy as np
import scipy.linalg as la

from ..aliases import Indices, Mask, Reals, Small
from ..parallel.space import power_of_two
from ..rounding import FEW_ROUNDINGS, epsilon
from .selection import Selection

#: Stands in for a zero that LAPACK would take as a reason to permute.
_ALL_BUT_ZERO = 1e-150
#: How far the scale of the smallest residual that is asked for may exceed that of the wanted values.
_MOST_OVER_VALUES = 100


class Ritz:
    """Ritz values with the norms of their residuals. The first ``locked`` belong to an invariant subspace."""

    def __init__(self, values: Small, residuals: Reals, locked: int, hermitian: bool, selection: Selection) -> None:
        self.values, self.residuals, self.locked, self.hermitian = values, residuals, locked, hermitian
        self.steps = len(values)
        #: The indices of all values from the best to the worst, and of those that the selection wants.
        self.ranking = selection.ranking(values)
        self.wanted = self.ranking[: selection.count(values)]

    def relative_residuals(self, eps: float) -> Reals:
        """Return those of the wanted pairs, relative to their values unless these are about zero."""
        sizes = abs(self.values)
        return self.residuals[self.wanted] / np.maximum(sizes[self.wanted], eps ** (2 / 3) * sizes.max() or 1.0)


class SchurRitz(Ritz):
    """The Schur form G = U T Uᴴ of a projected matrix, with its Ritz pairs and their residual estimates.

    ``projection`` is G on top of the rows that couple it to the next vectors, for the basis that ``factor`` makes
    orthonormal. Its first ``locked`` columns are invariant; they are solved apart, so their size does not blur the
    rest. The attributes ``projection`` and ``T`` are divided by ``scale``, so that no size of A can overflow them.
    """

    def __init__(self, projection: Small, factor: Small, locked: int, hermitian: bool, selection: Selection) -> None:
        steps = projection.shape[1]
        self.factor = factor
        self.scale = power_of_two(float(abs(projection).max()))
        self.projection = projection / self.scale
        G = self.projection[:steps]
        coupling = self.projection[steps:]
        if hermitian:
            np.copyto(G, G.conj().T, where=_above_diagonal(steps))
        self.T, self.U = _block_schur(G, locked, hermitian)
        values, self.vectors = (self.T.diagonal().real, self.U) if hermitian else _eigenpairs(self.T, self.U)
        residuals = np.hypot.reduce(abs(coupling @ self.vectors), initial=0)
        super().__init__(values * self.scale, residuals * self.scale, locked, hermitian, selection)
        #: The size of the wanted values, or if they are near zero, of their neighbours.
        self.size = float(abs(self.values[self.ranking[: len(self.wanted) + 2]]).max()) or math.inf
        coupling_norm = float(np.hypot.reduce(abs(coupling), axis=None, initial=0)) * self.scale
        #: Residuals are not asked to fall below a rounding of this. Bad units inflate the coupling, and not the values.
        self.floor = min(coupling_norm, _MOST_OVER_VALUES * self.size)
        self._blocks = self.T.diagonal(-1).nonzero()[0]

    @property
    def active_norm(self) -> float:
        """The norm of the part that is not locked, which sets its rounding errors."""
        return float(np.linalg.norm(self.projection[:, self.locked :], axis=0).max(initial=0)) * self.scale

    def rounding_error(self, eps: float) -> float:
        """Estimate from below the relative error that the condition of the wanted values makes of a rounding."""
        try:
            left = np.linalg.norm(np.linalg.inv(self.vectors)[self.wanted], axis=1)
        except np.linalg.LinAlgError:
            return 0.0  # exactly defective, which rounding errors would have hidden
        if not left.max() > eps**-0.25:
            return 0.0
        # Unwanted values that are defective, as the zeros of a singular M are, spoil all rows of that inverse.
        values, on_left, on_right = la.eig(self.T, left=True, check_finite=False)
        same = abs(values - self.values[self.wanted, None] / self.scale).argmin(axis=1)
        condition = np.fmin(left, 1 / abs(np.vecdot(on_left.T, on_right.T))[same]).max()
        error = eps * condition * abs(self.T[self.locked :, self.locked :]).max(initial=0) * self.scale
        # Values that may be zero have no digits to lose, so they are measured by the next one that is not.
        sizes = abs(self.values[self.ranking])
        return float(error / max([self.size, *sizes[sizes > 10 * error][:1]])) if condition > eps**-0.25 else 0.0

    def closed(self, indices: Indices | Mask) -> Mask:
        """Return a mask of some Ritz values, and of the conjugates that share a real Schur block with them."""
        mask = np.zeros(self.steps, bool)
        blocks = self._blocks
        mask[indices] = True
        if len(blocks):
            mask[blocks] = mask[blocks + 1] = mask[blocks] | mask[blocks + 1]
        return mask

    def leading(self, mask: Mask, first: Mask | None = None) -> tuple[Small, Small]:
        """Return the Schur vectors of the masked values and their T, with a subset ``first`` in front."""
        if self.hermitian:
            order = mask.nonzero()[0]
            order = order if first is None else order[np.argsort(~first[order], kind="stable")]
            return self.U[:, order], np.diag(self.T.diagonal()[order])
        T, U, count = _reordered(self.T, self.U, mask)
        if first is not None and count == np.count_nonzero(mask) and not first[mask][: np.count_nonzero(first)].all():
            T, U, _ = _reordered(T, U, np.append(first[mask], np.zeros(self.steps - count, bool)))
        return U[:, :count], T[:count, :count]


@functools.lru_cache(maxsize=16)
def _above_diagonal(order: int) -> Mask:
    return ~np.tri(order, dtype=bool)


def _block_schur(G: Small, locked: int, hermitian: bool) -> tuple[Small, Small]:
    if not 0 < locked < len(G):
        return _schur(G, hermitian)
    T = np.zeros_like(G)
    U = np.zeros_like(G)
    old = slice(0, locked)
    new = slice(locked, None)
    for part in (old, new):
        T[part, part], U[part, part] = _schur(G[part, part], hermitian)
    if not hermitian:
        T[old, new] = U[old, old].conj().T @ G[old, new] @ U[new, new]
    return T, U


def _schur(matrix: Small, hermitian: bool) -> tuple[Small, Small]:
    real = matrix.dtype.kind != "c"
    if hermitian:
        values, U, failed = (la.lapack.dsyevd if real else la.lapack.zheevd)(matrix, lower=True)
        T = np.diag(values)
    else:
        T, *_, U, _, failed = (la.lapack.dgees if real else la.lapack.zgees)(lambda *_: None, matrix)
    if failed:
        raise la.LinAlgError("LAPACK found no Schur form of the projected matrix.")
    return T, U


def _reordered(T: Small, U: Small, mask: Mask) -> tuple[Small, Small, int]:
    """Move the masked values to the front, and tell how many leading columns hold them all."""
    count = int(np.count_nonzero(mask))
    trsen = la.lapack.ztrsen if T.dtype.kind == "c" else la.lapack.dtrsen
    T, U, *_, declined = trsen(mask, T, U, job="N")
    if declined:
        # Two blocks were too close to swap. The form is still valid, and those not yet moved are where they were.
        count = min(int(mask.nonzero()[0][-1]) + 1, max(len(T) - 1, count))
    return T, U, count - 1 if 0 < count < len(T) and T[count, count - 1] else count


def _eigenpairs(T: Small, U: Small) -> tuple[Small, Small]:
    """Return eigenvalues in the order of the diagonal of T, and unit eigenvectors of U T Uᴴ."""
    # Between copies of a multiple eigenvalue, rounding noise would make the vectors nearly dependent.
    size = abs(T.diagonal()) * (FEW_ROUNDINGS * epsilon(float))
    noise = (abs(T) <= np.minimum.outer(size, size)) & _above_diagonal(len(T))
    T = np.where(noise, _ALL_BUT_ZERO * size.max(), T)
    if T.dtype.kind == "c":
        values, _, vectors, _ = la.lapack.zgeev(T, compute_vl=False)
        return values, U @ vectors
    real, imaginary, _, parts, _ = la.lapack.dgeev(T, compute_vl=False)
    vectors = (U @ parts).astype(complex)
    upper = (imaginary > 0).nonzero()[0]
    if len(upper):
        vectors.imag[:, upper] = vectors.real[:, upper + 1]
        vectors[:, upper + 1] = vectors[:, upper].conj()
    return real + 1j * imaginary, vectors
