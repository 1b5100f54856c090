"""A sparse matrix whose rows are spread over MPI ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..aliases import Array, Comm, Explicit, Vector
from .ranks import MPIRanks, private_channel


class DistributedMatrix(LinearOperator):
    """A square sparse matrix distributed by rows over an MPI communicator.

    It maps this rank's rows of a vector to this rank's rows of the product, and exchanges only the
    entries that other ranks need (the halo). Creating it and multiplying by it are collective.

    Parameters
    ----------
    local_rows : sparse array or matrix, shape (n_local, n)
        This rank's rows, with global column indices. Ranks own consecutive blocks of rows in rank
        order; blocks may be uneven or empty.
    comm : mpi4py.MPI.Comm
        The communicator. Pass the same one to the solver.

    Attributes
    ----------
    shape : tuple of int
        ``(n_local, n_local)``.
    global_shape : tuple of int
        ``(n, n)``.

    Raises
    ------
    ValueError
        On every rank, if the rows do not add up to a square matrix or any holds NaN or inf.
    """

    def __init__(self, local_rows: Explicit, comm: Comm) -> None:
        ranks = MPIRanks(comm)
        try:
            rows = _checked_rows(local_rows)
        except (TypeError, ValueError) as error:
            ranks.fail(error)
            rows = sp.csr_array((0, 0))
        shapes, dtypes = zip(*ranks.gather((rows.shape, rows.dtype)), strict=True)
        edges = np.cumsum([0, *(shape[0] for shape in shapes)])
        if any(shape[1] != edges[-1] for shape in shapes):
            raise ValueError(
                f"local_rows must have {edges[-1]} columns on every rank, as many as there are rows in all; "
                f"the shapes are {shapes}."
            )
        super().__init__(np.result_type(*dtypes), (rows.shape[0], rows.shape[0]))
        self.comm = comm
        self.global_shape = (int(edges[-1]), int(edges[-1]))

        first = edges[ranks.rank]
        last = edges[ranks.rank + 1]
        entries = rows.astype(self.dtype, copy=False).tocoo()
        row = entries.row
        column = entries.col.astype(np.int64)
        value = entries.data
        own = (first <= column) & (column < last)
        self.interior = _csr(value[own], row[own], column[own] - first, self.shape)
        self._boundary_rows, row = np.unique(row[~own], return_inverse=True)
        halo, column = np.unique(column[~own], return_inverse=True)
        self._boundary = _csr(value[~own], row, column, (len(self._boundary_rows), len(halo)))

        self._edges, self._halo = edges, halo
        cuts = np.searchsorted(halo, edges)
        spans = [slice(cuts[rank], cuts[rank + 1]) for rank in range(ranks.size)]
        requested = comm.alltoall([halo[span] - edges[rank] for rank, span in enumerate(spans)])
        self._receives = [(rank, span) for rank, span in enumerate(spans) if span.start < span.stop]
        self._sends = [(rank, indices) for rank, indices in enumerate(requested) if len(indices)]

    def add_halo_terms(self, vector: Vector, interior_product: Callable[[], Vector]) -> Vector:
        """Exchange the halo while the product with this rank's own columns runs, and return the sum.

        :meta private:
        """
        halo = np.empty(self._boundary.shape[1], vector.dtype)
        outgoing = [(rank, vector[indices]) for rank, indices in self._sends]
        channel = private_channel(self.comm)
        requests = [channel.Irecv(halo[span], rank) for rank, span in self._receives]
        requests += [channel.Isend(values, rank) for rank, values in outgoing]
        image = interior_product()
        for request in requests:
            request.Wait()
        image[self._boundary_rows] += self._boundary @ halo
        return image

    def _halo_row_sums(self) -> Vector:
        """Return, for each local row, the sum of the magnitudes of its entries in other ranks' columns."""
        sums = np.zeros(self.shape[0])
        sums[self._boundary_rows] = abs(self._boundary).sum(axis=1)
        return sums

    def dot(self, x: Any) -> Any:
        """Multiply by this rank's rows of a vector or a block, or by a scalar or an operator."""
        return super().dot(x if np.isscalar(x) or isinstance(x, LinearOperator) else self._agreed(x))

    def matvec(self, x: Any) -> Any:
        """Return this rank's rows of the product with a vector."""
        return super().matvec(self._agreed(x))

    def matmat(self, X: Any) -> Any:
        """Return this rank's rows of the product with a block."""
        return super().matmat(self._agreed(X))

    def rmatvec(self, x: Any) -> Any:
        """Return this rank's rows of the product of the adjoint with a vector."""
        return super().rmatvec(self._agreed(x))

    def rmatmat(self, X: Any) -> Any:
        """Return this rank's rows of the product of the adjoint with a block."""
        return super().rmatmat(self._agreed(X))

    def _agreed(self, x: Any) -> Any:
        """Raise on all ranks if the shape is wrong on any, where SciPy would leave the others waiting."""
        shapes = self.comm.allgather(np.shape(x))
        for rank, (shape, rows) in enumerate(zip(shapes, np.diff(self._edges), strict=True)):
            if shape != (rows, *shapes[0][1:]):
                raise ValueError(f"dimension mismatch: rank {rank} has {rows} rows, but the shapes of x are {shapes}.")
        return x

    def _adjoint(self) -> "DistributedMatrix":
        """Send each entry to the rank that owns its column. This is collective."""
        first = self._edges[self.comm.Get_rank()]
        own = self.interior.tocoo()
        far = self._boundary.tocoo()
        rows = np.append(own.col + first, self._halo[far.col])
        columns = np.append(own.row, self._boundary_rows[far.row]) + first
        values = np.append(own.data, far.data).conj()
        owners = np.searchsorted(self._edges, rows, side="right") - 1
        parcels = [[part[owners == rank] for part in (values, rows, columns)] for rank in range(self.comm.Get_size())]
        values, rows, columns = map(np.concatenate, zip(*self.comm.alltoall(parcels), strict=True))
        return DistributedMatrix(_csr(values, rows - first, columns, (self.shape[0], self.global_shape[1])), self.comm)

    def _rmatvec(self, x: Vector) -> Vector:
        return self._adjoint()._matvec(x)

    def _matvec(self, x: Vector) -> Vector:
        # Ranks may pass different types, an empty block above all, and the messages must match.
        dtype = np.result_type(self.dtype, *self.comm.allgather(x.dtype))
        vector = np.asarray(x, dtype).ravel()
        return self.add_halo_terms(vector, lambda: self.interior @ vector)


def _checked_rows(local_rows: Explicit) -> Any:
    if not (sp.issparse(local_rows) or isinstance(local_rows, np.ndarray)) or local_rows.ndim != 2:
        raise TypeError(f"local_rows must be a 2-D sparse array, not {type(local_rows).__name__}.")
    rows = sp.csr_array(local_rows, dtype=local_rows.dtype if local_rows.dtype.kind in "fc" else np.float64)
    if not np.isfinite(rows.data).all():
        raise ValueError("local_rows contains NaN or inf.")
    return rows


def _csr(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    index_type = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    return sp.csr_array((values, (rows.astype(index_type), columns.astype(index_type))), shape=shape)
