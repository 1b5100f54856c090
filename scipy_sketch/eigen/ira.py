"""The implicit restart (Sorensen, 1992): QR steps on the Hessenberg matrix, with the unwanted Ritz values as shifts.

What is left is again an Arnoldi decomposition, whose start has been multiplied by the polynomial with those roots.
"""

import numpy as np
import scipy.linalg as la

from ..aliases import Mask, Small
from .krylov_schur import Restart, krylov_schur_restart
from .ritz import SchurRitz

# QR steps cannot move a Ritz value across a subdiagonal entry, or past a residual, smaller than this.
_REDUCED = 1e-8


def implicit_restart(ritz: SchurRitz, keep: Mask, lockable: Mask, drop: float) -> Restart:
    """Filter out the Ritz values that are not masked. Locking and purging go through the Schur form."""
    steps = ritz.steps
    locked = ritz.locked
    kept = int(keep.sum())
    G = ritz.projection
    needs_reordering = (
        kept <= locked
        or not keep[:locked].all()
        or (lockable & keep)[locked:].any()
        or (ritz.residuals[~keep] < _REDUCED * ritz.scale).any()
        or (abs(G.diagonal(-1)[kept - 1 :]) < _REDUCED).any()
        or not G.diagonal(-1)[locked:].all()
    )
    if needs_reordering:
        return _to_hessenberg(krylov_schur_restart(ritz, keep, lockable, drop))

    H = G[locked:steps, locked:]
    Q = np.eye(steps - locked, dtype=G.dtype)
    unwanted = np.flatnonzero(~keep)
    # Shifts with large residuals go first, which tempers the forward instability of the QR step.
    for shift in ritz.values[unwanted[np.argsort(-ritz.residuals[unwanted])]] / ritz.scale:
        if G.dtype.kind == "c" or shift.imag >= 0:
            H, step = _qr_step(H, shift)
            Q = Q @ step

    active = kept - locked
    coordinates = np.eye(steps + 1, kept + 1, dtype=G.dtype)
    coordinates[locked:steps, locked:kept] = Q[:, :active]
    following = np.append(Q[:, active] * H[active, active - 1], G[-1, -1] * Q[-1, active - 1])
    if not following.any():
        following[-1] = 1
    coordinates[locked:, kept] = following / la.norm(following)
    projection = np.triu(coordinates.conj().T @ G @ coordinates[:steps, :kept], -1)
    return Restart(coordinates, projection, locked, locked)


def _qr_step(H: Small, shift: complex) -> tuple[Small, Small]:
    """Return QᴴHQ and Q for one implicit step; a real matrix takes a complex shift with its conjugate."""
    if H.dtype.kind == "c" or not shift.imag:
        first = H[:2, 0] - (shift if H.dtype.kind == "c" else shift.real) * np.eye(2)[0]
    else:
        first = H[:3, :2] @ H[:2, 0] - 2 * shift.real * H[:3, 0] + abs(shift) ** 2 * np.eye(3)[0]
    start = np.eye(len(H), dtype=H.dtype)
    start[: len(first), : len(first)] = np.linalg.qr(first[:, None], mode="complete")[0]
    # The reduction to Hessenberg form keeps the first column, so it chases the bulge.
    H, chase = la.hessenberg(start.conj().T @ H @ start, calc_q=True, check_finite=False)
    return H, start @ chase


def _to_hessenberg(restart: Restart) -> Restart:
    """Turn the part that is not locked back into an Arnoldi decomposition."""
    coordinates, projection, locked, fixed = restart
    kept = projection.shape[1]
    square = np.zeros((kept + 1 - locked, kept + 1 - locked), projection.dtype)
    square[:, :-1] = projection[locked:, locked:]
    turn = np.eye(kept + 1, dtype=projection.dtype)
    turn[locked:, locked:] = la.hessenberg(square[::-1, ::-1].conj().T, calc_q=True)[1][::-1, ::-1]
    projection = turn.conj().T @ projection @ turn[:kept, :kept]
    projection[locked:, locked:] = np.triu(projection[locked:, locked:], -1)
    return Restart(coordinates @ turn, projection, locked, fixed)
