"""When the default strategy changes its way of working. Sizes are those of the busiest rank, so that all agree."""

from .. import costs
from .basis import BasisSpec, Purpose


def tracks_orthogonality(spec: BasisSpec) -> bool:
    """Tell whether foreseeing the loss of orthogonality can cost less than projecting twice."""
    return max(spec.space.sizes) * spec.capacity > costs.ENTRIES_WORTH_FORESEEING


def sizes_always_projected_twice(spec: BasisSpec) -> float:
    """Return the size of the basis up to which a second projection is cheaper than asking whether it is needed."""
    return costs.ENTRIES_WORTH_FORESEEING / 2 / max(*spec.space.sizes, 1)


def lean_sizes(spec: BasisSpec) -> float:
    """Return the size of the basis up to which a step should be plain NumPy calls on whole vectors."""
    space = spec.space
    if space.ranks.distributed or len(space.blocks) > 1:
        return 0
    entries = costs.ENTRIES_WORTH_A_LOCAL_PASS if spec.purpose is Purpose.ORTHONORMAL else costs.ENTRIES_WORTH_A_THREAD
    return entries / max(space.n, 1)


def local_pass_pays(spec: BasisSpec, older: int) -> bool:
    """Tell whether to project on the last vectors first, which spares a pass over this many older ones."""
    return older * max(spec.space.sizes) > costs.ENTRIES_WORTH_A_LOCAL_PASS


def sketch_pays_from(spec: BasisSpec) -> float:
    """Return the size of the basis beyond which a sketched step is the cheaper one."""
    n, rows = max(spec.space.sizes), spec.sketches.rows_for(spec.capacity)
    model = costs.RANDOMIZED_STEP if spec.purpose is Purpose.ORTHONORMAL else costs.ADAPTIVE_STEP
    saved_by_vector = model.passes_saved * n - model.passes_over_sketch * rows
    if spec.capacity <= costs.SHORTEST_SKETCHED_CYCLE or saved_by_vector <= 0:
        return float("inf")
    # The interpreter takes no longer over complex vectors, which are twice as long to read.
    return (model.passes_spent * n + model.overhead / (2 if spec.dtype.kind == "c" else 1)) / saved_by_vector


def switch_is_repaid(size: int, break_even: float, steps_ahead: float) -> bool:
    """Tell whether the steps to come will save more passes than it takes to sketch and check the basis so far."""
    saved = costs.ADAPTIVE_STEP.passes_saved * steps_ahead * (size + steps_ahead / 2 - break_even)
    return saved > costs.PASSES_TO_ADOPT_A_VECTOR * size
