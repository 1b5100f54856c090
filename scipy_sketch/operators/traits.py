"""What a matrix is: the one record that plans and gates read. Duplicates and unsorted indices are fine."""

import functools
import math

import numpy as np
import scipy.sparse as sp

from .. import costs
from ..aliases import DType, Matrix, Reals, Vector
from ..parallel.distributed import DistributedMatrix
from ..parallel.ranks import Ranks
from ..rounding import FEW_ROUNDINGS, epsilon
from ..validation import double, working_dtype
from .balancing import balancing
from .entries import column_sums, row_sums
from .irregular import irregular
from .scaling import Scaling

#: An asymmetry of this share of the norm is no rounding error, even one of single precision.
PLAIN_ASYMMETRY = 1e-3
#: The rows of a dense matrix that are compared with their columns, in place of two passes over all of it.
_SAMPLED_ROWS = 16


class Traits:
    """Facts on a dense array, a CSR array or an operator. Those that take a pass over it are found when first needed.

    Given ``ranks``, all of them make the record together and agree on it; sizes are those of the busiest. The discs
    need the entries of a square matrix, and all other properties need them in one process.
    """

    def __init__(self, matrix: Matrix, ranks: Ranks | None = None, dtype: DType | None = None) -> None:
        self.matrix = matrix
        self._ranks = ranks or Ranks()
        self._own = matrix.interior if isinstance(matrix, DistributedMatrix) else matrix
        self._slowdown = costs.slowdown(dtype or matrix.dtype)
        self.rows = matrix.shape[0]
        self.is_dense = isinstance(self._own, np.ndarray)
        #: Whether the entries are at hand, so that the cost of a product is known.
        self.is_transparent = self.is_dense or sp.issparse(self._own)
        self.entries = self._own.size if self.is_transparent else costs.OPAQUE_ROW_ENTRIES * self.rows
        #: Whether they are all in this process.
        self.is_local = self.is_transparent and self._own is matrix and not self._ranks.distributed
        if self._ranks.distributed:
            facts = np.array(self._ranks.gather((self.rows, self.entries, self.is_dense, self.is_transparent)))
            self.rows, self.entries = facts[:, :2].max(axis=0).tolist()
            self.is_dense, self.is_transparent = map(bool, facts[:, 2:].min(axis=0))
        work = self.entries * (costs.DENSE_ENTRY if self.is_dense else 1)
        #: The time of a product with a vector of type ``dtype``, in the unit of `costs`.
        self.product_time = costs.PRODUCT_OVERHEAD + self._slowdown * work
        #: The rows of a five-point stencil that would take as long.
        self.load = max(self.rows, int(work) // 5 if self.is_transparent else 0)

    def step_time(self, vectors: float = costs.SKETCH_IN_VECTORS) -> float:
        """Return the time of a Krylov step without its product: three passes over the basis, or a sketched step."""
        return costs.STEP_OVERHEAD + self._slowdown * self.rows * (costs.ROW_WORK + 3 * costs.BASIS_ENTRY * vectors)

    @functools.cached_property
    def centres(self) -> Vector:
        """This rank's part of the diagonal, in double precision: the centres of Gershgorin's discs."""
        return self._own.diagonal().astype(double(self._own.dtype), copy=False)

    @functools.cached_property
    def radii(self) -> Reals:
        """The radii of those discs, whose union holds the spectrum."""
        halo = 0.0 if self._own is self.matrix else self.matrix._halo_row_sums()
        return np.maximum(row_sums(self._own) - abs(self.centres), 0) + halo

    @functools.cached_property
    def column_radii(self) -> Reals:
        """The radii of the discs of the transpose."""
        return np.maximum(column_sums(self._own) - abs(self.centres), 0)

    @functools.cached_property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest real part on the discs."""
        return -self.largest(self.radii - self.centres.real), self.largest(self.centres.real + self.radii)

    @functools.cached_property
    def norm(self) -> float:
        """The largest sum of the magnitudes in a row."""
        return self.largest(abs(self.centres) + self.radii)

    def largest(self, values: Reals) -> float:
        """Return the largest over all ranks of a quantity that each disc has."""
        return float(max(self._ranks.gather(values.max(initial=-math.inf))))

    @functools.cached_property
    def bandwidth(self) -> int:
        """How far from the diagonal a sparse matrix has entries."""
        A = self.matrix
        return int(abs(A.indices[: A.nnz] - np.repeat(np.arange(self.rows), np.diff(A.indptr))).max(initial=0))

    @functools.cached_property
    def asymmetry(self) -> float:
        """About the size of A - Aᴴ relative to that of A. A dense matrix is only sampled."""
        if self.is_dense:
            sample = slice(0, self.rows, self.rows // _SAMPLED_ROWS + 1)
            own = self.matrix[sample].astype(working_dtype(self.matrix.dtype))
            mirrored = self.matrix[:, sample].T.conj()
        else:
            own, mirrored = self._images
        return float(abs(own - mirrored).max(initial=0) / (abs(own).max(initial=0) or 1.0))

    @functools.cached_property
    def is_hermitian(self) -> bool:
        """Whether A equals its adjoint up to the rounding of each row, so that no large entry hides an asymmetry."""
        if self.asymmetry > PLAIN_ASYMMETRY:
            return False
        defect = abs(np.subtract(*self._images))
        rounding = FEW_ROUNDINGS * epsilon(working_dtype(self.matrix.dtype))
        return not defect.any() or bool((defect <= rounding * (abs(self.centres) + self.radii)).all())

    @functools.cached_property
    def balancing(self) -> Scaling:
        """Osborne's scaling, if that shrinks the norm by much."""
        return balancing(self.matrix) if self.is_local else Scaling()

    @functools.cached_property
    def _images(self) -> tuple[Vector, Vector]:
        """Those of one real vector under A and under Aᴴ."""
        vector = irregular(self.rows).astype(np.finfo(working_dtype(self.matrix.dtype)).dtype, copy=False)
        with np.errstate(all="ignore"):
            return self.matrix @ vector, (self.matrix.T @ vector).conj()
