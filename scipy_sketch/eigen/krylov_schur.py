"""The Krylov-Schur restart (Stewart, 2001): lock, keep and purge by reordering the Schur form.

Any leading part of a Schur form is again a Krylov decomposition, with the same next vector.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import Mask, Small
from .ritz import SchurRitz


class Restart(NamedTuple):
    """A smaller Krylov decomposition inside the present one."""

    #: Its basis, next vectors included, as orthonormal columns.
    coordinates: Small
    #: Its coefficients, on the scale of `SchurRitz.projection`.
    projection: Small
    #: How many leading vectors span an invariant subspace.
    locked: int
    #: How many leading vectors are the old ones.
    fixed: int


def krylov_schur_restart(ritz: SchurRitz, keep: Mask, lockable: Mask, drop: float) -> Restart:
    """Keep the masked Ritz values, and lock those whose coupling to the next vectors is below ``drop``."""
    steps = ritz.steps
    size = len(ritz.projection)
    first = lockable & keep
    first[: ritz.locked] = keep[: ritz.locked]
    candidates = int(np.count_nonzero(first))
    U, T = ritz.leading(keep, first if candidates else None)
    kept = len(T)
    locked = 0
    coupling = ritz.projection[steps:] @ U
    if candidates:
        small = np.hypot.reduce(abs(coupling[:, :candidates]), initial=0) * ritz.scale <= drop
        locked = [*small.tolist(), False].index(False)
        if 0 < locked < kept and T[locked, locked - 1]:
            locked -= 1
        coupling[:, :locked] = 0

    coordinates = np.zeros((size, kept + size - steps), U.dtype)
    coordinates[:steps, :kept] = U
    coordinates[steps:, kept:] = np.eye(size - steps)
    projection = np.concatenate((T, coupling))
    fixed = ritz.locked if 0 < ritz.locked <= locked and keep[: ritz.locked].all() else 0
    if fixed:
        # Any basis of the locked subspace will do, and the old one costs no pass over its vectors.
        turn = U[:fixed, :fixed].copy()
        projection[:fixed] = turn @ projection[:fixed]
        projection[:, :fixed] = projection[:, :fixed] @ turn.conj().T
        coordinates[:, :fixed] = np.eye(size, fixed)
    return Restart(coordinates, projection, locked, fixed)
