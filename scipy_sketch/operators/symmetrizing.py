"""The diagonal scaling that makes mirror entries alike in size. It undoes a drift that no norm shows."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import cg

from ..aliases import Array, Explicit, Indices, Sparse
from ..rounding import MANY_ROUNDINGS, epsilon
from ..validation import double, working_dtype
from .entries import by_entry, magnitudes, with_entries, without_zeros
from .inverses import Factorizer
from .scaling import LEAST_GAIN, Scaling
from .traits import Traits

#: The pairs of mirror entries in a sample, and the standard errors by which their drift must stand out.
_SAMPLES = 48
_SIGNIFICANT = 5
#: Scales that drift by less than this factor in all cost the eigenvalues at most as much.
LEAST_DRIFT = 1e3
#: The products that the scaling may cost.
_MOST_PRODUCTS = 1000


class Mirrors(NamedTuple):
    """The last entries of some rows, where those are off the diagonal, and their mirror images."""

    order: int
    #: How far to the right of the diagonal each lies.
    distances: Indices
    own: Array
    mirrored: Array

    @classmethod
    def of(cls, matrix: Explicit) -> "Mirrors":
        n = matrix.shape[0]
        rows = np.arange(0, n, n // _SAMPLES + 1)
        if isinstance(matrix, np.ndarray):
            columns = n - 1 - (matrix[rows, ::-1] != 0).argmax(axis=1)
        else:
            rows = rows[matrix.indptr[rows + 1] > matrix.indptr[rows]]
            columns = matrix.indices[matrix.indptr[rows + 1] - 1].astype(np.intp)
        rows, columns = rows[rows != columns], columns[rows != columns]
        both = matrix[np.append(rows, columns), np.append(columns, rows)] if len(rows) else np.zeros(0)
        return cls(n, columns - rows, *np.asarray(both, double(both.dtype)).reshape(2, -1))

    @property
    def agree_in_sign(self) -> bool:
        """Whether they do, as under any diagonal scaling of a Hermitian matrix."""
        return bool(((np.sign(self.own) * np.sign(self.mirrored)).real > 0).all(where=self.own != 0))

    @property
    def drift(self) -> bool:
        """Whether the scales change steadily along the diagonal."""
        paired = (self.own != 0) & (self.mirrored != 0)
        if np.count_nonzero(paired) < _SIGNIFICANT:
            return False
        rises = (np.log(abs(self.own[paired])) - np.log(abs(self.mirrored[paired]))) / 2
        runs = self.distances[paired].astype(float)
        slope = rises @ runs / (runs @ runs)
        error = np.linalg.norm((rises - slope * runs) * runs) / (runs @ runs)
        return bool(abs(slope) > max(math.log(LEAST_DRIFT) / self.order, _SIGNIFICANT * error))


def hermitian_form(matrix: Sparse) -> tuple[Sparse, Scaling] | None:
    """Return the Hermitian D⁻¹ A D, if a connected CSR array has one to rounding, as a reversible Markov chain does.

    Along an edge, D changes by the root of the ratio of its two entries. A spanning tree fixes it, and the other edges
    must agree (Kolmogorov's criterion).
    """
    A = without_zeros(matrix)
    A = with_entries(A, A.data.astype(double(A.dtype), copy=False))
    mirror = A.T.tocsr()
    if not (np.array_equal(A.indptr, mirror.indptr) and np.array_equal(A.indices, mirror.indices)):
        return None
    reached, ancestors = breadth_first_order(with_entries(A, abs(A.data)), 0)
    if len(reached) < A.shape[0]:
        return None
    ancestors[0] = 0
    rows = by_entry(A, np.arange(A.shape[0]))
    upwards = np.flatnonzero(A.indices == ancestors[rows])
    diagonal = np.ones(A.shape[0])
    diagonal[rows[upwards]] = np.sqrt(abs(A.data[upwards] / mirror.data[upwards]))
    while ancestors.any():  # each round doubles the length of the paths that have been multiplied out
        diagonal, ancestors = diagonal * diagonal[ancestors], ancestors[ancestors]
    scaling = Scaling.around_one(diagonal, matrix)
    ratios = diagonal[A.indices] / diagonal[rows]
    own, mirrored = A.data * ratios, mirror.data.conj() / ratios
    dtype = working_dtype(matrix.dtype)
    if not (scaling and (abs(own - mirrored) <= MANY_ROUNDINGS * epsilon(dtype) * abs(own)).all()):
        return None
    return with_entries(A, (own / 2 + mirrored / 2).astype(dtype, copy=False)), scaling


def symmetrizing(matrix: Explicit) -> Scaling:
    """Return the scaling under which mirror entries are as alike in size as they can be, if that is any gain.

    It is a least-squares problem for the logarithms, so the result does not depend on the units that A came in,
    however gradually those change. Osborne's iteration would take thousands of sweeps for that.
    """
    sizes = sp.csr_array(magnitudes(matrix), dtype=float, copy=True)
    sizes.sum_duplicates()
    sizes.eliminate_zeros()
    paired = sizes.astype(bool).multiply(sizes.T.astype(bool)).astype(float).tocsr()
    logarithms = sizes.multiply(paired).tocsr()
    logarithms.data = np.log2(logarithms.data)
    right = (logarithms.sum(axis=1) - logarithms.sum(axis=0)) / 2
    # The small shift settles the constant that is free in each component of the graph.
    laplacian = sp.csr_array(sp.diags_array(paired.sum(axis=1) + 1e-12 * paired.sum(axis=1).max(initial=1)) - paired)
    traits = Traits(laplacian)
    factorizer = Factorizer(laplacian)
    forecast = factorizer.forecast(solves=1)
    if forecast.fits and forecast.time(1) < _MOST_PRODUCTS * (traits.product_time + traits.step_time(0)):
        exponents = factorizer.factorize(solves=1)(right)
    else:
        exponents = cg(laplacian, right, rtol=1e-8, maxiter=_MOST_PRODUCTS)[0]
    scaling = Scaling.nearest(exponents, matrix)
    is_gain = scaling.spread >= LEAST_GAIN and scaling.matrix(sizes).sum() <= 2 * sizes.sum()
    return scaling if is_gain else Scaling()
