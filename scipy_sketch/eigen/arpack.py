"""SciPy's ARPACK (Lehoucq, Sorensen and Yang, 1998) for Hermitian problems without M or a shift.

Its compiled restarts win while cycles are brief. It leaves no evidence of what it may have missed, so a check for that
starts from nothing, and takes back much of the gain.
"""

import inspect

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

from ..aliases import Vector
from ..krylov.certificate import Complement, has_none_beyond
from ..operators.products import bind
from ..rounding import epsilon
from ..session import Session
from .iteration import Work
from .pairs import Pairs
from .request import Request
from .selection import SIDES, Selection

#: Before SciPy 1.17 it draws from a global generator, so that a call would not repeat.
ARPACK_REPEATS = "rng" in inspect.signature(eigs).parameters


class Arpack:
    """One run, and the check of its result, each of about so many steps at most."""

    def __init__(self, session: Session, request: Request, work: Work, steps: int) -> None:
        self._session, self._request, self._work, self._steps = session, request, work, steps
        self._A = bind(request.A, session.space, session.dtype, "A").counted_by(work)
        self._is_in_product = False

    def pairs(self, start: Vector | None) -> Pairs | None:
        """Return the wanted pairs, unless they do not converge."""
        session, request, space = self._session, self._request, self._session.space
        start = space.random(session.generator(), session.dtype) if start is None else start
        # For a complex matrix, eigsh would call eigs by a name that a patch may have changed.
        solver, which = (eigs, request.which.replace("A", "R")) if start.dtype.kind == "c" else (eigsh, request.which)
        ncv = request.basis_length(space.n)
        operator = LinearOperator((space.n, space.n), self._product, dtype=session.dtype)
        settings = {"ncv": ncv, "maxiter": self._steps // (ncv - request.k), "tol": request.tol, "which": which}
        try:
            values, vectors = solver(
                operator, request.k, v0=start / (space.norm(start) / 2), **settings, rng=session.generator()
            )
        except ArpackError:
            if self._is_in_product:
                raise  # it is the caller's own
            return None
        return Pairs(values.real, np.ascontiguousarray(vectors.T).__getitem__)

    def has_missed_none(self, pairs: Pairs) -> bool:
        """Try to show that no other value is better than the worst of some pairs."""
        request, eps = self._request, epsilon(self._session.dtype)
        worst = float(Selection(request.which, request.k, True).merit(pairs.values).min())
        limit = worst + (2 * request.tol + eps ** (2 / 3)) * abs(worst)
        found, generator = Complement(pairs.vectors(slice(None))), self._session.generator()
        return all(
            has_none_beyond(self._A, found, side * limit, side, generator, self._steps) for side in SIDES[request.which]
        )

    def _product(self, vector: Vector) -> Vector:
        # ARPACK replaces each start by its image, which would cost a product and lose the eigenvalue zero.
        # Only starts lack the length one.
        if abs(self._session.space.norm(vector) - 1) > epsilon(vector.dtype) ** 0.5:
            return vector
        self._work.steps += 1
        self._is_in_product = True
        image = self._A(vector)
        self._is_in_product = False
        return image
