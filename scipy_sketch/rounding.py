"""The one measure of "a few roundings". Any test of a size against rounding errors uses one of these multiples."""

import functools
from typing import Any

import numpy as np

#: What a short sum or a small factorization leaves. A smaller quantity cannot be told from zero.
FEW_ROUNDINGS = 16
#: What a stable method may gather over a whole solve. The gates allow this much.
MANY_ROUNDINGS = FEW_ROUNDINGS**2


@functools.cache
def epsilon(dtype: Any) -> float:
    return float(np.finfo(dtype).eps)


def slight_weight(dtype: Any) -> float:
    """Return a share of the diagonal that outweighs the rounding errors of a singular matrix, and hides few modes."""
    return max(1e-10, epsilon(dtype))
