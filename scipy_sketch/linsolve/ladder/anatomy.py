"""The matrix that the rungs work on, and what has been worked out about it.

A row that only holds its own unknown, such as a wall's, is solved at once. Without those rows and their columns, most
matrices of finite elements are Hermitian again, and no preconditioner spoils the exact value on the wall.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...aliases import Array, DType, Indices, Mask, Sparse
from ...operators.dominance import floating_parts, insulated_parts
from ...operators.entries import by_entry, canonical, with_entries
from ...operators.inverses import Care
from ...operators.products import Operator, bind, is_self_adjoint
from ...operators.traits import Traits
from ...preconditioners import Decomposition
from ...rounding import MANY_ROUNDINGS, epsilon
from ...session import Session
from ...validation import as_generator, working_dtype

#: A diagonal says little of a row if the other entries are this many times as large, and little of a matrix if it
#: says little of this share of the rows.
_WEAK_DIAGONAL = 4
_WEAK_ROWS = 0.05


class Anatomy:
    """It depends on the matrix and the type of the vectors alone, so calls may share it. All ranks make it.

    If the solve ``keeps_null`` components, fixed rows are only cut loose where that cannot change them.
    Factors have a given ``precision``.
    """

    def __init__(self, session: Session, A: Operator, keeps_null: bool, precision: DType) -> None:
        self._given = self.traits = given = session.traits
        self.precision, self._ranks = precision, session.ranks
        self._fixed: Indices | None = None
        self._fixed_rows: Sparse = None
        # An easy solve should not wait for two products that only tell what a glance does.
        is_skew = keeps_null and given.has_skew_pair
        if given.is_local and not (given.is_dense or is_skew) and (fixed := given.fixed_rows).any():
            rest = Traits(_without(given, fixed), dtype=session.dtype)
            if not keeps_null or given.is_hermitian or _is_held_body(rest):
                self._fixed = np.flatnonzero(fixed)
                self._fixed_rows = given.matrix[self._fixed]
                self.traits = rest
        self.is_whole = self._fixed is None
        #: Those of this rank's own block, from which preconditioners are made.
        self.own = self.traits if given.is_local else Traits(given.block, dtype=session.dtype)
        self.is_hermitian = not is_skew and all(session.ranks.gather(self.own.is_hermitian))
        if self.is_hermitian and not given.is_local:
            generator = as_generator([session.ranks.rank, 0xAD])
            self.is_hermitian = is_self_adjoint(A, generator, MANY_ROUNDINGS * epsilon(session.dtype))
        self.looks_definite = self.is_hermitian and _has_one_sign(self.traits)
        sizes = abs(self.traits.centres)
        least = -self.traits.largest(-sizes)
        #: The largest entry of the diagonal over the least, or zero if that is zero.
        self.spread = self.traits.largest(sizes) / least if least else 0.0
        self._decompositions: dict[tuple[Care, bool], Decomposition] = {}

    @functools.cached_property
    def typical_spread(self) -> float:
        """The geometric standard deviation of a full diagonal."""
        logarithms = np.log(abs(self.traits.centres))
        rows, total, squares = np.sum(
            self._ranks.gather((len(logarithms), logarithms.sum(), logarithms @ logarithms)), 0
        )
        return float(np.exp(np.sqrt(max(squares / rows - (total / rows) ** 2, 0))))

    @functools.cached_property
    def has_strong_diagonal(self) -> bool:
        is_weak = self.traits.radii > _WEAK_DIAGONAL * abs(self.traits.centres)
        weak, rows = np.sum(self._ranks.gather((np.count_nonzero(is_weak), len(is_weak))), 0)
        return bool(weak < _WEAK_ROWS * rows)

    @functools.cached_property
    def floating_parts(self) -> Indices | None:
        return floating_parts(self.traits)

    @functools.cached_property
    def insulated_parts(self) -> Indices:
        """Those on which a constant is a null vector. Across ranks none are known."""
        return insulated_parts(self.traits) if self.traits.is_local else np.zeros(0, np.intp)

    @property
    def is_floating(self) -> bool:
        """Whether the entries show a null vector."""
        return len(self.insulated_parts if self.floating_parts is None else self.floating_parts) > 0

    def decomposition(self, care: Care, floats: bool) -> Decomposition:
        """Return the recipe for factors, which holds its analysis."""
        return self._decompositions.setdefault((care, floats), Decomposition(self.own, self.precision, care, floats))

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


def _has_one_sign(traits: Traits) -> bool:
    """Tell whether the diagonal could be that of a semidefinite matrix, where a zero is alone in its row."""
    centres = traits.centres.real
    if traits.largest(centres) > 0 and traits.largest(-centres) > 0:
        return False
    return traits.largest(-abs(centres)) < 0 or not traits.largest(traits.radii * (centres == 0))


def _is_held_body(rest: Traits) -> bool:
    """Tell whether the rest of a matrix is like a part of a semidefinite one, whose null vectors never meet a wall.

    In a Markov chain or a saddle point they may, and then the plain method trades them against the fixed rows.
    """
    return rest.is_hermitian and _has_one_sign(rest) and not len(insulated_parts(rest))


def _without(traits: Traits, rows: Mask) -> Sparse:
    """Cut some rows and their columns loose, and give them a diagonal like that of the first other row."""
    A = canonical(traits.matrix)
    typical = traits.centres[np.argmax(~rows & (traits.centres != 0))]
    values = np.where(by_entry(A, rows) | rows[A.indices], 0, A.data).astype(working_dtype(A.dtype), copy=False)
    return sp.csr_array(with_entries(A, values) + sp.diags_array((typical * rows).astype(values.dtype), format="csr"))
