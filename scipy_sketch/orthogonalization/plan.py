"""When the default strategy changes its way of working. Sizes are those of the busiest rank, so that all agree."""

import math

from .. import costs
from .basis import BasisSpec, Purpose


def tracks_orthogonality(spec: BasisSpec) -> bool:
    """Tell whether foreseeing the loss of orthogonality can cost less than projecting twice."""
    return max(spec.space.sizes) * spec.capacity > costs.ENTRIES_WORTH_FORESEEING


def sketch_pays_from(spec: BasisSpec) -> float:
    """Return the size of the basis beyond which a sketched step is the cheaper one."""
    n = max(spec.space.sizes)
    # Randomized Gram-Schmidt spares one of the two passes over the basis, and the adaptive strategy both.
    passes = 1 if spec.purpose is Purpose.ORTHONORMAL else 2
    sketch_rows = spec.sketches.rows_for(spec.capacity)
    saved_by_vector = costs.BASIS_ENTRY * (passes * n - costs.PASSES_OVER_A_SKETCH * sketch_rows)
    if spec.capacity <= costs.SKETCH_IN_VECTORS or saved_by_vector <= 0:
        return math.inf
    # The interpreter takes no longer over complex vectors, which are twice as long to read.
    return (costs.ROW_WORK * n + costs.SKETCH_OVERHEAD / costs.slowdown(spec.dtype)) / saved_by_vector
