"""Coarse levels by smoothed aggregation (Vaněk, Mandel and Brezina, 1996), from pyamg's kernels.

Aggregates follow the strong negative couplings of Ruge and Stüben (1987), and the interpolation is smoothed along those
alone. So jumps and anisotropy are respected, and levels stay sparse. pyamg's complete solvers are not used: they draw
on NumPy's global generator, may print, and cannot be stopped when the levels fill in.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..aliases import Indices, Reals, Sparse
from ..operators.entries import by_entry, diagonal_places, row_sums, with_entries
from ..operators.traits import Traits

#: A coupling is strong if it has this share of the strongest in its row.
_STRONG = 0.25
#: The weight of the Jacobi step that smooths the interpolation, over the sum of the magnitudes in a row.
_DAMPING = 1.5
#: A row whose neighbours count for less than this share of its diagonal is left to the smoother.
_SELF_CONTAINED = 0.01
#: A tiny diagonal must not make a spike in the smooth vector.
_MOST_SHAPE = 4.0
#: Beyond this asymmetry, transport outweighs diffusion from one point of a level to the next.
_TRANSPORT = 0.6
#: The levels have filled in if a product has this many times the entries of the matrix.
_MOST_GROWTH = 3
#: Couplings to other fields are those of a solid if they cancel to this share under a translation.
_CANCELLED = 0.2


class Transfer(NamedTuple):
    """The way from one level to the next, whose matrix is R A P."""

    restriction: Sparse
    interpolation: Sparse
    coarse: Sparse


def coarsen(A: Sparse, weight: float) -> Iterator[Transfer]:
    """Yield ever coarser levels, until no couplings are left. Raise LinAlgError if they fill in.

    A is a canonical CSR array in double precision with 32-bit indices. The levels are those of A with its diagonal
    heavier by a share ``weight``, so they are regular if A is only semidefinite.
    """
    phase = np.sign(A.diagonal().sum())
    most_entries = _MOST_GROWTH * A.nnz
    fields = _fields(_real_form(A, phase, None))
    is_finest = True
    while True:
        real = _real_form(A, phase, fields)
        sums = real @ np.ones(A.shape[0])
        strong = _strong_couplings(real)
        # One Jacobi step on a constant shows where walls or penalties hold the solution down.
        shape = np.minimum(1 - sums / real.diagonal(), _MOST_SHAPE) if is_finest else np.ones(A.shape[0])
        aggregates, roots = _aggregates(strong, shape)
        del real
        if not len(roots):
            return
        P = _smoother(strong, sums) @ aggregates
        del strong
        # Under transport, a smoothed restriction makes the coarse matrix lose its upwind character.
        R = (P if Traits(A).asymmetry < _TRANSPORT else aggregates).T.tocsr()
        coarse = A @ P
        if coarse.nnz > most_entries or (coarse := R @ coarse).nnz > most_entries:
            raise la.LinAlgError("The coarse levels fill in.")
        if is_finest:
            coarse = coarse + sp.diags_array(weight * (R @ (A.diagonal() * (P @ np.ones(len(roots))))))
        A = with_small_indices(coarse)
        fields = None if fields is None else fields[roots]
        is_finest = False
        yield Transfer(R, P, A)


def with_small_indices(A: Sparse) -> Sparse:
    """Return a CSR array with the contiguous 32-bit indices that pyamg needs."""
    indices, starts = (np.ascontiguousarray(part, np.intc) for part in (A.indices, A.indptr))
    return sp.csr_array((np.ascontiguousarray(A.data), indices, starts), A.shape)


def _real_form(A: Sparse, phase: complex, fields: Indices | None) -> Sparse:
    """Return the couplings within each field, as real numbers beside a positive diagonal."""
    values = A.data if phase == 1 else A.data / phase
    values = np.ascontiguousarray(values.real)
    return with_entries(A, values if fields is None else values * (by_entry(A, fields) == fields[A.indices]))


def _fields(A: Sparse) -> Indices | None:
    """Number the directions of a displacement, if the unknowns are those of a solid, node by node or field by field.

    A translation in one direction then causes no force in another, though the two are coupled.
    """
    n = A.shape[0]
    if np.count_nonzero(A.data > 0) <= n:
        return None
    rows = np.arange(n)
    sizes = with_entries(A, abs(A.data))
    weights = 1 / A.diagonal()

    def uncancelled(fields: Indices) -> float:
        translation = (fields == 0).astype(float)
        force, coupling = (abs(each @ translation) @ (weights * (fields != 0)) for each in (A, sizes))
        return force / coupling if coupling else math.inf

    layouts = [each for count in (2, 3) if not n % count for each in (rows % count, rows // (n // count))]
    shares = [uncancelled(fields) for fields in layouts]
    return layouts[np.argmin(shares)].astype(np.int8) if min(shares, default=math.inf) < _CANCELLED else None


def _strong_couplings(A: Sparse) -> Sparse:
    """Return the diagonal and the strong entries."""
    from pyamg.amg_core import classical_strength_of_connection_min

    starts, indices, values = map(np.empty_like, (A.indptr, A.indices, A.data))
    classical_strength_of_connection_min(A.shape[0], _STRONG, A.indptr, A.indices, A.data, starts, indices, values)
    strong = sp.csr_array((values, indices, starts), A.shape)
    strong.eliminate_zeros()
    return strong


def _aggregates(strong: Sparse, shape: Reals) -> tuple[Sparse, Indices]:
    """Return the parts of a smooth vector on each aggregate as columns, and one row of each aggregate."""
    from pyamg.aggregation.aggregate import standard_aggregation

    pattern, roots = standard_aggregation(strong)
    values = by_entry(pattern, np.where(shape > _SELF_CONTAINED, shape, 0))
    used = np.bincount(pattern.indices, values, len(roots)) > 0
    aggregates = sp.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
    return (aggregates, roots) if used.all() else (aggregates[:, used], roots[used])


def _smoother(strong: Sparse, sums: Reals) -> Sparse:
    """Make the strong part of a matrix with these row sums into its damped Jacobi step, in place."""
    diagonal = diagonal_places(strong)
    if diagonal is None:
        raise la.LinAlgError("A coarse level has a zero on its diagonal.")
    strong.data[diagonal] += sums - strong @ np.ones(len(sums))
    sizes = row_sums(strong)
    strong.data *= by_entry(strong, np.divide(-_DAMPING, sizes, out=np.zeros_like(sizes), where=sizes > 0))
    strong.data[diagonal] += 1
    return strong
