"""The matrix that the rungs work on, and what has been worked out about it.

A row that only holds its own unknown, such as a wall's, is solved at once. Without those rows and their columns, most
matrices of finite elements are Hermitian again, and no preconditioner spoils the exact value on the wall.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...aliases import Array, Indices, Mask, Sparse
from ...operators.dominance import floating_parts
from ...operators.entries import by_entry, canonical, with_entries
from ...operators.inverses import Care
from ...operators.products import Operator, bind, is_self_adjoint
from ...operators.traits import Traits
from ...preconditioners import Decomposition
from ...rounding import MANY_ROUNDINGS, epsilon
from ...session import Session
from ...validation import as_generator, working_dtype


class Anatomy:
    """It depends on the matrix and the type of the vectors alone, so calls may share it. All ranks make it."""

    def __init__(self, session: Session, A: Operator) -> None:
        self._given = self.traits = given = session.traits
        self._dtype = session.dtype
        self._fixed: Indices | None = None
        self._fixed_rows: Sparse = None
        if given.is_local and not given.is_dense and (fixed := given.fixed_rows).any():
            self._fixed = np.flatnonzero(fixed)
            self._fixed_rows = given.matrix[self._fixed]
            self.traits = Traits(_without(given, fixed), dtype=session.dtype)
        #: Those of this rank's own block, from which preconditioners are made.
        self.own = self.traits if given.is_local else Traits(given.block, dtype=session.dtype)
        self.is_hermitian = all(session.ranks.gather(self.own.is_hermitian))
        if self.is_hermitian and not given.is_local:
            generator = as_generator([session.ranks.rank, 0xAD])
            self.is_hermitian = is_self_adjoint(A, generator, MANY_ROUNDINGS * epsilon(session.dtype))
        self._decompositions: dict[tuple[Care, bool], Decomposition] = {}

    @functools.cached_property
    def floating_parts(self) -> Indices | None:
        return floating_parts(self.traits)

    def decomposition(self, care: Care, floats: bool) -> Decomposition:
        """Return the recipe for factors, which holds its analysis."""
        return self._decompositions.setdefault((care, floats), Decomposition(self.own, self._dtype, care, floats))

    def operator(self, A: Operator) -> Operator:
        """Return the matrix without its fixed rows, whose products count as those of A."""
        return A if self._fixed is None else bind(self.traits.matrix, A.space, A.dtype, "A").counted_by(A.counter)

    def solve(self, right: Array, for_the_rest: Callable[[Array], Array]) -> Array:
        """Solve with A for a vector or for columns, given a way to solve with `operator`."""
        fixed = self._fixed
        if fixed is None:
            return for_the_rest(right)
        solution = np.zeros_like(right)
        diagonal = self._given.centres[fixed]
        solution[fixed] = values = (right[fixed].T / diagonal).T
        rest = (right - self._given.matrix @ solution).astype(right.dtype, copy=False)
        rest[fixed] = 0
        del solution
        solution = for_the_rest(rest)
        solution[fixed] = values
        # Beside a penalty there are other entries, which decide the value if that is zero.
        solution[fixed] += ((right[fixed] - self._fixed_rows @ solution).T / diagonal).T
        return solution


def _without(traits: Traits, rows: Mask) -> Sparse:
    """Cut some rows and their columns loose, and give them a diagonal like that of the first other row."""
    A = canonical(traits.matrix)
    typical = traits.centres[np.argmax(~rows & (traits.centres != 0))]
    values = np.where(by_entry(A, rows) | rows[A.indices], 0, A.data).astype(working_dtype(A.dtype), copy=False)
    return sp.csr_array(with_entries(A, values) + sp.diags_array((typical * rows).astype(values.dtype), format="csr"))
