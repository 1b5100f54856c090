"""What each preconditioner costs, and which matrices multigrid is worth a try on."""

import numpy as np

from .. import costs
from ..aliases import DType, Sparse
from ..operators.inverses import Forecast
from ..operators.inverses.plan import Pivots, analysis_time, is_narrow, rank_methods
from ..operators.inverses.profile import hopeful_profile
from ..operators.traits import PLAIN_ASYMMETRY, Traits
from ..validation import double
from .protocol import Estimate

#: Rows that miss dominance by this share of the diagonal, as in short waves, have modes that no coarse level holds.
_MOST_DEFICIT = 0.005
#: Up to this asymmetry, a matrix is like diffusion.
_SLIGHT_ASYMMETRY = 0.25
_SAMPLED_ROWS = 1009


def of_diagonal(traits: Traits, dtype: DType) -> Estimate:
    return Estimate(0, costs.slowdown(dtype) * traits.rows, costs.PLAIN_STEPS_PER_DIGIT, dtype.itemsize * traits.rows)


def of_polynomial(traits: Traits, degree: int, dtype: DType) -> Estimate:
    product = traits.product_time
    steps = costs.PLAIN_STEPS_PER_DIGIT / degree
    return Estimate(costs.POLYNOMIAL_SETUP * product, degree * product, steps, 2 * dtype.itemsize * traits.rows)


def of_multigrid(traits: Traits, dtype: DType) -> Estimate:
    """Forecast by the entries of a mesh whose square would be as full. Hubs make that very full."""
    degrees = np.diff(traits.matrix.indptr).astype(float)
    entries = traits.rows * (degrees @ degrees) / traits.entries
    setup, cycle = (
        work.overhead + costs.slowdown(dtype) * (work.row * traits.rows + work.entry * entries)
        for work in (costs.COARSENING_WORK, costs.CYCLE_WORK)
    )
    # Cycles gain less the further a typical row is from diagonal dominance, and under transport.
    sample = slice(None, None, traits.rows // _SAMPLED_ROWS + 1)
    excess = max(float(np.median(traits.radii[sample] / abs(traits.centres[sample]))), 1)
    steps = costs.CYCLES_PER_DIGIT * excess * (1 if traits.asymmetry < PLAIN_ASYMMETRY else 2)
    return Estimate(setup, cycle, steps, setup_bytes(entries, traits.matrix.dtype))


def setup_bytes(entries: float, dtype: DType) -> float:
    """Return the memory that it takes to coarsen or to analyse a sparse matrix."""
    return costs.SETUP_COPIES * entries * (np.dtype(np.intc).itemsize + double(dtype).itemsize)


def of_factors(forecast: Forecast, dtype: DType) -> Estimate:
    return Estimate(forecast.setup, forecast.solve, -1 / np.log10(np.finfo(dtype).eps), forecast.bytes)


def least_time_of_factors(traits: Traits, dtype: DType) -> float:
    """Return a hopeful time for analysis and factorization, which takes no analysis itself."""
    pivots = Pivots(dtype, hermitian=True, full_diagonal=True, sign=1)
    if traits.is_dense:
        return rank_methods(traits.rows, None, pivots, 1)[0].setup
    analysis = 0 if is_narrow(traits) else analysis_time(traits)
    return analysis + rank_methods(traits.rows, hopeful_profile(traits), pivots, 1)[0].setup


def suits_multigrid(traits: Traits) -> bool:
    """Tell whether a matrix looks like diffusion, perhaps with transport by upwind differences."""
    if traits.is_dense or not 0 < traits.entries < 2**31:
        return False
    trace = traits.centres.sum()
    if not ((traits.centres / trace).real > 0).all() or (traits.matrix.data.sum() / trace).real < -_MOST_DEFICIT:
        return False
    if traits.asymmetry < _SLIGHT_ASYMMETRY:
        return True
    return bool(np.maximum(traits.radii / abs(traits.centres) - 1, 0).mean() < _MOST_DEFICIT)


def is_worth_threads(matrix: Sparse) -> bool:
    return bool(matrix.nnz >= costs.ENTRIES_WORTH_A_THREAD)


def wants_blas_threads(traits: Traits) -> bool:
    return traits.is_dense and traits.rows >= costs.LEAST_ORDER_FOR_THREADS
