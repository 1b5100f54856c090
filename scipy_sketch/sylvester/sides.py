"""One side of an equation: its matrices, and the inverses that its Krylov spaces need."""

import functools
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from ..linsolve.inner import iterative_solver
from ..operators.inverses import FactorizationCost, factorization_cost, lu_solver
from ..operators.products import Operator, bind
from ..operators.structure import row_sums
from ..parallel.space import Space
from ..validation import dense, epsilon, is_explicit

# A mass matrix is well conditioned, so inner iterations beat a factorization that takes more than this.
_COSTLY_MASS_FACTORIZATION = 3e10


class Side:
    """The pair (A, E) that acts on the rows or on the columns of X. E may be None, for the identity.

    Attributes
    ----------
    operator : Operator
        E⁻¹A, whose Krylov space holds the solution.
    """

    def __init__(
        self,
        space: Space,
        dtype: np.dtype[Any],
        name: str,
        A: Any,
        inverse: Any,
        E: Any = None,
        E_inverse: Any = None,
    ) -> None:
        self.space, self.dtype, self.name = space, dtype, name
        self._matrices, self._given_inverse = (A, E), inverse
        self.A = bind(A, space, dtype, name)
        self.E = None if E is None else bind(E, space, dtype, "e")
        self._E_inverse = (
            None if E is None else bind(self._mass_solver(E) if E_inverse is None else E_inverse, space, dtype, "e_inv")
        )
        self.operator = self.A if self._E_inverse is None else self._E_inverse.after(self.A)
        known = is_explicit(A) and not space.ranks.distributed
        #: The entries that one product with `operator` reads, roughly.
        self.product_cost = (A.size if known else 10 * max(space.sizes)) * (1 if E is None else 10)

    def times_mass(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Apply E to each row."""
        return rows if self.E is None else self.E.on_rows(rows)

    def over_mass(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Apply E⁻¹ to each row."""
        return rows if self._E_inverse is None else self._E_inverse.on_rows(rows)

    @functools.cached_property
    def inverse_cost(self) -> FactorizationCost | None:
        """What `inverse` would cost, or None if it cannot be had."""
        if self._given_inverse is not None:
            return FactorizationCost(0, 10 * self.product_cost, True)
        if not is_explicit(self._matrices[0]) or self.space.ranks.distributed:
            return None
        return factorization_cost(self._matrices[0])

    @functools.cached_property
    def inverse(self) -> Operator:
        """A⁻¹E."""
        solver = self._factorize() if self._given_inverse is None else self._given_inverse
        inverse = bind(solver, self.space, self.dtype, f"{self.name}_inv")
        return inverse if self.E is None else inverse.after(self.E)

    def _factorize(self) -> Any:
        A, E = self._matrices
        try:
            return lu_solver(A, self.dtype)
        except la.LinAlgError:
            # The equation may be regular although A is not, and a pole near zero serves as well.
            E = E if is_explicit(E) else sp.eye_array(A.shape[0], format="csr")
            pole = -np.copysign(1e-4, A.diagonal().sum().real) * (row_sums(A).max() or 1) / row_sums(E).max()
            return lu_solver(A - pole * (sp.csr_array(E) if sp.issparse(A) else dense(E)), self.dtype)

    def _mass_solver(self, E: Any) -> Any:
        if self.space.ranks.distributed:
            raise ValueError(
                "A sparse LU factorization of e cannot run across ranks. Pass e_inv: a LinearOperator on the "
                "local rows that applies the inverse, for example by sgmres with the same comm."
            )
        if not is_explicit(E) or factorization_cost(E).operations > _COSTLY_MASS_FACTORIZATION:
            return iterative_solver(E, self.dtype, epsilon(self.dtype), "e", "Pass e_inv.")
        try:
            return lu_solver(E, self.dtype)
        except la.LinAlgError:
            raise ValueError("e is singular, so the equation has no unique solution.") from None
