"""What a matrix is: the one record that plans and gates read. Duplicates and unsorted indices are fine."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import costs
from ..aliases import Array, DType, Mask, Matrix, Reals, Vector
from ..parallel.distributed import DistributedMatrix
from ..parallel.kernels import CHUNK_ENTRIES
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


class Probe(NamedTuple):
    """What the images of one real vector under A and under Aᴴ show."""

    image: Vector
    asymmetry: float
    #: The magnitudes of their difference: none if it is zero, and None if it is plainly no rounding error.
    defect: Array | None


class Traits:
    """Facts on a dense array, a CSR array or an operator. Those that take a pass over it are found when first needed.

    Given ``ranks``, all of them make the record together and agree on it; sizes are those of the busiest. The discs
    need the entries of a square matrix, and all other properties need them in one process.
    """

    def __init__(self, matrix: Matrix, ranks: Ranks | None = None, dtype: DType | None = None) -> None:
        self.matrix = matrix
        self._ranks = ranks or Ranks()
        #: The part that maps this rank's rows to themselves.
        self.block = matrix.interior if isinstance(matrix, DistributedMatrix) else matrix
        self._slowdown = costs.slowdown(dtype or matrix.dtype)
        self.rows = matrix.shape[0]
        self.is_dense = isinstance(self.block, np.ndarray)
        #: Whether the entries are at hand, so that the cost of a product is known.
        self.is_transparent = self.is_dense or sp.issparse(self.block)
        self.entries = self.block.size if self.is_transparent else costs.OPAQUE_ROW_ENTRIES * self.rows
        #: Whether they are all in this process.
        self.is_local = self.is_transparent and self.block is matrix and not self._ranks.distributed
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
        return self.block.diagonal().astype(double(self.block.dtype), copy=False)

    @functools.cached_property
    def radii(self) -> Reals:
        """The radii of those discs, whose union holds the spectrum."""
        halo = 0.0 if self.block is self.matrix else self.matrix._halo_row_sums()
        return np.maximum(row_sums(self.block) - abs(self.centres), 0) + halo

    @property
    def row_sizes(self) -> Reals:
        """The sum of the magnitudes in each row, as a new array."""
        return abs(self.centres) + self.radii

    @functools.cached_property
    def column_radii(self) -> Reals:
        """The radii of the discs of the transpose."""
        return np.maximum(column_sums(self.block) - abs(self.centres), 0)

    @functools.cached_property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest real part on the discs."""
        return -self.largest(self.radii - self.centres.real), self.largest(self.centres.real + self.radii)

    @functools.cached_property
    def norm(self) -> float:
        """The largest sum of the magnitudes in a row."""
        return self.largest(self.row_sizes)

    def largest(self, values: Array) -> float:
        """Return the largest over all ranks of a quantity that each disc has."""
        return float(max(self._ranks.gather(values.max(initial=-math.inf))))

    @functools.cached_property
    def bandwidth(self) -> int:
        """How far from the diagonal a sparse matrix has entries."""
        A = self.matrix if self.matrix.has_sorted_indices else self.matrix.sorted_indices()
        rows = np.flatnonzero(np.diff(A.indptr))
        first, last = A.indices[A.indptr[rows]], A.indices[A.indptr[rows + 1] - 1]
        return int(np.maximum(rows - first, last - rows).max(initial=0))

    @functools.cached_property
    def asymmetry(self) -> float:
        """About the size of A - Aᴴ relative to that of A. A dense matrix is only sampled."""
        if not self.is_dense:
            return self._probe.asymmetry
        sample = slice(0, self.rows, self.rows // _SAMPLED_ROWS + 1)
        own = self.matrix[sample].astype(working_dtype(self.matrix.dtype))
        return _share(abs(own - self.matrix[:, sample].T.conj()), own)

    @functools.cached_property
    def is_hermitian(self) -> bool:
        """Whether A equals its adjoint up to the rounding of each row, so that no large entry hides an asymmetry."""
        if self.asymmetry > PLAIN_ASYMMETRY or (defect := self._probe.defect) is None:
            return False
        rounding = FEW_ROUNDINGS * epsilon(working_dtype(self.matrix.dtype))
        return not len(defect) or bool((defect <= rounding * self.row_sizes).all())

    @functools.cached_property
    def has_skew_pair(self) -> bool:
        """Whether a glance at a few rows of a large sparse matrix finds mirror entries that are plainly unlike."""
        A = self.matrix
        if self.is_dense or not self.is_local or self.entries < CHUNK_ENTRIES:
            return False
        rows = np.arange(_SAMPLED_ROWS, self.rows, self.rows // _SAMPLED_ROWS + 1)
        columns = A.indices[np.maximum(A.indptr[rows + 1] - 1, 0)]
        own, mirrored = A[np.append(rows, columns), np.append(columns, rows)].astype(double(A.dtype)).reshape(2, -1)
        is_unlike = abs(own - mirrored.conj()) > PLAIN_ASYMMETRY * (abs(own) + abs(self.centres[rows]))
        return bool((is_unlike & (own != 0) & (mirrored != 0)).any())

    @property
    def fixed_rows(self) -> Mask:
        """The rows in which only the diagonal counts, such as those that hold a wall by a one or by a penalty."""
        image = self._probe.image
        return (image == self.centres.astype(image.dtype, copy=False) * self._irregular()) & (self.centres != 0)

    @property
    def fingerprint(self) -> Vector:
        """The image of a fixed vector, which shows any change of the matrix beyond rounding."""
        return self._probe.image

    @functools.cached_property
    def balancing(self) -> Scaling:
        """Osborne's scaling, if that shrinks the norm by much."""
        return balancing(self.matrix) if self.is_local else Scaling()

    @functools.cached_property
    def _probe(self) -> Probe:
        vector = self._irregular()
        with np.errstate(all="ignore"):
            image = self.matrix @ vector
            defect = abs(image - (self.matrix.T @ vector).conj())
            asymmetry = _share(defect, image)
        is_plain = asymmetry > PLAIN_ASYMMETRY
        return Probe(image, asymmetry, None if is_plain else defect if asymmetry else np.zeros(0))

    def _irregular(self) -> Vector:
        return irregular(self.rows).astype(np.finfo(working_dtype(self.matrix.dtype)).dtype, copy=False)


def _share(part: Array, whole: Array) -> float:
    return float(part.max(initial=0) / (abs(whole).max(initial=0) or 1.0))
