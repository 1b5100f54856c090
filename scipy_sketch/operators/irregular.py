"""One fixed vector without a pattern, for tests that must not draw on a solve's random stream."""

import numpy as np

from ..aliases import Reals


def irregular(n: int) -> Reals:
    """Return a fixed, read-only vector that looks random, with magnitudes between 1/2 and 1."""
    return _KEPT[:n] if n <= len(_KEPT) else _draw(n)


def _draw(n: int) -> Reals:
    vector = np.random.default_rng(0x5EED).random(n) - 0.5
    vector += np.copysign(0.5, vector)
    vector.flags.writeable = False
    return vector


_KEPT = _draw(2**17)
