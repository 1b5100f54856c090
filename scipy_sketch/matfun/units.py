"""A diagonal similarity that keeps bad units from inflating the field of values, in which Ritz values roam."""

import math

import numpy as np

from ..aliases import Explicit, Reals
from ..operators.scaling import balancing, rescaled
from ..operators.structure import magnitudes

# Over the whole time, a slow unknown changes at a rate of at most this, and a source drives the others at a greater.
_SLOW, _STRONG = 8.0, 64.0
# Slow unknowns that depend on fast ones only through a longer chain are not looked for.
_LONGEST_CHAIN = 8


def in_good_units(A: Explicit, time: float) -> tuple[Explicit, Reals | None]:
    """Return D⁻¹ A D and the diagonal of D, or A and None if its units will do up to this time."""
    scales = _tame_sources(A, time)
    A = A if scales is None else rescaled(A, scales)
    more = balancing(A)
    if more is None:
        return A, scales
    return rescaled(A, more), more if scales is None else scales * more


def _tame_sources(A: Explicit, time: float) -> Reals | None:
    """Shrink the slow unknowns that only depend on each other, as a forcing term does. Balancing leaves those."""
    sizes = magnitudes(A)
    sources = time * (sizes @ np.ones(A.shape[0])) <= _SLOW
    for _ in range(_LONGEST_CHAIN):
        if not sources.any():
            return None
        drive, driven = sizes @ sources.astype(float), sources & (sizes @ (~sources).astype(float) > 0)
        if not driven.any():
            strength = time * float(np.hypot.reduce(drive[~sources], initial=0))
            if not _STRONG < strength < math.sqrt(np.finfo(sizes.dtype).max):
                return None
            return np.where(sources, math.ldexp(1.0, -math.frexp(strength)[1]), 1.0)
        sources &= ~driven
    return None
