"""What the entries of a Hermitian problem say of its spectrum, and when a shift means one of its ends."""

import numpy as np

from ..aliases import Explicit, Reals, Small
from ..operators.entries import row_sums
from ..operators.traits import Traits
from .request import Request


def likely_end(request: Request, traits: Traits) -> str | None:
    """Return "SA" or "LA" unless the diagonal shows that the wanted values lie elsewhere."""
    if request.sigma is None and request.which != "SM":
        return request.which if request.which in ("SA", "LA") else None
    masses = 1.0 if request.M is None else request.M.diagonal().real
    diagonal = traits.centres.real - request.shift * masses
    if (diagonal.min() >= 0) == (diagonal.max() <= 0):
        return None
    end, away = ("SA", "LA") if diagonal.min() >= 0 else ("LA", "SA")
    return end if request.sigma is None or request.which in ("LM", away) else None


def are_not_nearest(request: Request, end: str, values: Small, noise: float) -> bool:
    """Tell whether the k outermost Ritz values at an end show that others are wanted. They only move outwards."""
    if request.sigma is None and request.which != "SM":
        return False
    distances = (np.real(values) - request.shift) * (1 if end == "SA" else -1)
    if request.which in ("SA", "LA"):
        return bool(distances.min() <= noise)
    return bool(distances.min() + distances.max() < -noise)


def typical_value(traits: Traits, M: Explicit) -> float:
    """Return the median size of a row of A over that of M, which is that of most eigenvalues. It is never zero."""
    ratios = stiffness(traits, M)
    return float(np.median(ratios[ratios > 0])) if ratios.any() else 1.0


def stiffness(traits: Traits, M: Explicit) -> Reals:
    """Return the size of each row of A over that of M, or zero where there is no mass."""
    sizes = abs(traits.centres) + traits.radii
    masses = np.ones(len(sizes)) if M is None else row_sums(M)
    return np.divide(sizes, masses, out=np.zeros_like(sizes), where=masses > 0)
