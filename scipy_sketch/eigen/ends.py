"""What the entries of a Hermitian problem say of its spectrum, and when a shift means one of its ends."""

import numpy as np
import scipy.linalg as la

from ..aliases import Explicit, Reals, Rows, Small
from ..operators.entries import row_sums
from ..operators.traits import Traits
from ..rounding import MANY_ROUNDINGS, epsilon
from .request import Request


def likely_end(request: Request, traits: Traits) -> str | None:
    """Return "SA" or "LA" unless the diagonal shows that the wanted values lie elsewhere."""
    if not request.wants_nearest:
        return request.which if request.which in ("SA", "LA") else None
    masses = 1.0 if request.M is None else request.M.diagonal().real
    diagonal = traits.centres.real - request.shift * masses
    if (diagonal.min() >= 0) == (diagonal.max() <= 0):
        return None
    end, away = ("SA", "LA") if diagonal.min() >= 0 else ("LA", "SA")
    return end if request.sigma is None or request.which in ("LM", away) else None


def are_not_nearest(request: Request, end: str, values: Small, noise: float) -> bool:
    """Tell whether the k outermost Ritz values at an end show that others are wanted. They only move outwards.

    Either of two values whose distances from the shift differ by noise will do, but not one whose side is in doubt.
    """
    if not request.wants_nearest:
        return False
    distances = (np.real(values) - request.shift) * (1 if end == "SA" else -1)
    if request.which in ("SA", "LA"):
        return bool(distances.min() <= noise)
    return bool(distances.min() + distances.max() < -noise)


def in_place_of_inverse(request: Request, traits: Traits, end: str, rows: Rows) -> Reals | None:
    """Return the values of the vectors at an end, if shift-invert would have given the same ones, and no better.

    Factors err by a rounding of the entries that a vector meets. Other methods may err by a rounding of the norm.
    """
    eps = epsilon(request.dtype)
    sizes = traits.row_sizes
    sizes[sizes == 0] = np.median(sizes)
    measures = []
    for row in rows:
        image, weighted = request.A @ row, row if request.M is None else request.M @ row
        value = np.vdot(row, image).real / np.vdot(row, weighted).real
        residual = la.norm(image - value * weighted, check_finite=False) * np.linalg.norm(row)
        measures.append((value, residual, sizes @ abs(row) ** 2))
    values, residuals, met = np.array(measures).T
    # The error of a value is about the square of its residual, over its distance from the others.
    allowed = max(request.tol, eps**0.5) * abs(values - request.shift) + MANY_ROUNDINGS * eps * met
    is_exact = not request.wants_nearest or (residuals <= allowed).all()
    return values if is_exact and not are_not_nearest(request, end, values, 4 * eps * met.max()) else None


def typical_value(traits: Traits, M: Explicit) -> float:
    """Return the median size of a row of A over that of M, which is that of most eigenvalues. It is never zero."""
    ratios = stiffness(traits, M)
    return float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0


def stiffness(traits: Traits, M: Explicit) -> Reals:
    """Return the size of each row of A over that of M, or zero where there is no mass."""
    sizes = traits.row_sizes
    masses = np.ones(len(sizes)) if M is None else row_sums(M)
    return np.divide(sizes, masses, out=np.zeros_like(sizes), where=masses > 0)
