"""What the entries of an explicit eigenproblem tell about its spectrum and its factors."""

import functools

import numpy as np

from ..aliases import Reals, Small
from ..operators.structure import discs
from .request import Request


class Traits:
    """Facts for the planner, each found when it is first needed. The planner supplies the thresholds."""

    def __init__(self, request: Request) -> None:
        self._request = request

    @functools.cached_property
    def bounds(self) -> tuple[float, float]:
        """Gershgorin's bounds on the real parts of the eigenvalues of A."""
        centres, radii = self._discs
        return float((centres.real - radii).min()), float((centres.real + radii).max())

    @property
    def outer_shift(self) -> float:
        """Zero for the smallest values, and otherwise a shift just outside the wanted end."""
        which = self._request.which
        return 0.0 if which == "SM" else self.bounds[0 if which == "SA" else 1]

    @property
    def mass_is_heavy(self) -> bool:
        """Whether M is about as full as A."""
        request = self._request
        return request.M is not None and 2 * request.M.size > request.A.size

    @property
    def reach(self) -> int:
        """How far from the diagonal a sparse A has entries."""
        A = self._request.A
        return int(abs(A.indices[: A.nnz] - np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))).max(initial=0))

    def has_penalties(self, factor: float) -> bool:
        """Tell whether a few diagonal entries, a factor above the typical, lie at the end that is not wanted."""
        request, middle = self._request, self._request.A.shape[0] // 2
        if not (request.hermitian and request.M is None and request.which in ("SA", "LA", "SM")):
            return False
        diagonal = request.A.diagonal().real.astype(float) * (-1 if request.which == "LA" else 1)
        if not diagonal.max() > factor * np.partition(abs(diagonal), middle)[middle]:
            return False
        typical = np.median(abs(diagonal) + self._discs[1])
        return bool(diagonal.max() > factor * typical > factor**0.5 * abs(self.outer_shift))

    def may_come_near_origin(self, share: float) -> bool:
        """Tell whether the discs leave it possible that an eigenvalue is within a share of the norm from zero."""
        if self._request.M is not None:
            return True
        (centres, radii), (low, high) = self._discs, self.bounds
        return not max(low, -high) > share * (abs(centres) + radii).max()

    @functools.cached_property
    def _discs(self) -> tuple[Small, Reals]:
        return discs(self._request.A)
