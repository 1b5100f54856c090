"""The projected equation of the sketched Galerkin condition."""

import bisect
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..krylov.arnoldi import Arnoldi
from .dense import solve_dense
from .factored import Decomposed, frobenius, rank_within, small_decomposition


class Galerkin:
    """The solution Y on the present spaces, in their whitened coordinates.

    Parameters
    ----------
    spaces : list of Arnoldi
        For the rows and for the columns of X, or one for both.
    starts : list of ndarray
        The coefficients of the two factors of the right-hand side, the first scaled by its values.

    Attributes
    ----------
    estimate : float
        The sketched residual, relative to the sketched right-hand side.
    """

    def __init__(self, spaces: list[Arnoldi], starts: list[NDArray[Any]]) -> None:
        self._spaces = spaces
        self._factors = [space.basis.factor().copy() for space in spaces]
        self._projections = [space.projection(factor) for space, factor in zip(spaces, self._factors, strict=True)]
        left, right = (self._factors[side][:, : len(starts[side])] @ starts[side] for side in (0, -1))
        self._right_side = left @ right.conj().T
        self._norm = frobenius(self._right_side) or 1.0
        G, H = (projection[: projection.shape[1]] for projection in (self._projections[0], self._projections[-1]))
        self._Y, _ = solve_dense(G, H if len(spaces) == 2 else None, self._right_side[: len(G), : len(H)])
        self.estimate = self._residual(self._Y)

    def form(self, hermitian: bool, allowance: float) -> Decomposed:
        """Return the solution in long vectors, without terms that add under ``allowance`` to the estimate."""
        U, values, V = small_decomposition(self._Y, hermitian)
        goal = self.estimate + allowance

        def suffices(rank: int) -> bool:
            return self._residual((U[:, :rank] * values[:rank]) @ V[:, :rank].conj().T) <= goal

        rank = least_sufficient(rank_within(values, 1e-17 * abs(values[0])), suffices)
        if len(self._spaces) == 2:
            left, right = (
                s.combine(W[:, :rank], R) for s, W, R in zip(self._spaces, (U, V), self._factors, strict=True)
            )
        else:
            rows = self._spaces[0].combine(
                U[:, :rank] if hermitian else np.hstack([U[:, :rank], V[:, :rank]]), self._factors[0]
            )
            left, right = (rows, rows) if hermitian else (rows[:rank], rows[rank:])
        return Decomposed(left, values[:rank], right)

    def _residual(self, Y: NDArray[Any]) -> float:
        with np.errstate(all="ignore"):
            residual = -self._right_side
            residual[:, : Y.shape[1]] += self._projections[0] @ Y
            residual[: len(Y)] += Y @ self._projections[-1].conj().T
        norm = frobenius(residual) / self._norm
        return norm if math.isfinite(norm) else math.inf


def least_sufficient(most: int, suffices: Any) -> int:
    """Return a small rank that suffices, or ``most``, by bisection."""
    return bisect.bisect_left(range(most), True, key=suffices)
