"""Units for an operator whose entries are not at hand, from its products alone, after Chen and Demmel (2000)."""

import math

import numpy as np

from ..aliases import Reals, Vector
from ..operators.products import Operator

#: A normal operator stretches an image at least as much as its source. This much less is a sign of uneven units.
SLACKENING = 10
#: The products that sample the rows in a sweep, and the most sweeps. Each halves the decades that are left.
_SAMPLES, _MOST_SWEEPS = 3, 8
#: The steps of the power method that show the spectral radius.
_POWERS = 6


def natural_units(operator: Operator, generator: np.random.Generator) -> Reals | None:
    """Return powers of two d that bring the norm of D⁻¹ A D near its spectral radius, if it is far above and any do.

    Even units cost two products. Units that only spread a jump over the unknowns nearby would do more harm than good.
    """
    space = operator.space
    stretches: list[float] = []
    vector = space.random(generator, operator.dtype)
    while len(stretches) < _POWERS:
        vector = operator(vector / space.norm(vector))
        stretches.append(space.norm(vector))
        if not stretches[-1] or (len(stretches) == 2 and not stretches[0] > SLACKENING * stretches[1]):
            return None
    radius = math.sqrt(stretches[-1]) * math.sqrt(stretches[-2])
    units, rows = np.ones(space.n, vector.real.dtype), _row_sizes(operator, generator)
    limits, norm = np.finfo(units.dtype), space.largest(rows)
    for _ in range(_MOST_SWEEPS):
        # Half a step of the power method on the magnitudes, which evens out the rows.
        units = units * np.sqrt(np.maximum(rows, radius) / norm)
        units = np.exp2(np.rint(np.log2(units / space.largest(units)))).astype(limits.dtype)
        if not space.largest(1 / units) < math.sqrt(limits.max):
            break
        rows = _row_sizes(in_units(operator, units), generator)
        if (norm := space.largest(rows)) < SLACKENING * radius:
            return units
    return None


def in_units(operator: Operator, units: Reals) -> Operator:
    """Return D⁻¹ A D."""

    def product(vector: Vector) -> Vector:
        return operator(vector * units) / units

    return Operator(operator.space, operator.dtype, product, fresh=True)


def _row_sizes(operator: Operator, generator: np.random.Generator) -> Reals:
    signs = (np.sign(operator.space.random(generator, operator.dtype)) for _ in range(_SAMPLES))
    return np.asarray(sum(abs(operator(each)) / _SAMPLES for each in signs))
