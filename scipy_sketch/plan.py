"""The choices that all families share: threads, memory, and how far the method is left to us."""

import contextlib
import contextvars
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from . import budget, costs
from .history import ConvergenceHistory
from .operators.inverses import Forecast
from .operators.traits import Traits
from .options import Options
from .parallel import blas
from .parallel.space import Space
from .parallel.threads import Threading

_SERIAL = Threading(1, False, False, math.inf)
_forced: contextvars.ContextVar[str | None] = contextvars.ContextVar("forced", default=None)


@contextlib.contextmanager
def forcing(method: str | None) -> Iterator[None]:
    """Make the plans of this thread begin with a method, by its name in `History.plan`, whatever they forecast.

    This is the one seam for tests and benchmarks. A plan that does not know the name goes its usual way. For the
    exponential no other method follows, since its estimates are the method's own.
    """
    token = _forced.set(method)
    try:
        yield
    finally:
        _forced.reset(token)


def forced_method(known: Iterable[str]) -> str | None:
    """Return the method that `forcing` has named, if it is one of these."""
    method = _forced.get()
    return method if method in tuple(known) else None


class StepTime(NamedTuple):
    """The time of the products in a step of an iteration for eigenvalues or singular values, and of the rest of it."""

    product: float
    rest: float

    def of(self, steps: float, degree: int = 1) -> float:
        """Return the time of some steps with a polynomial of a degree."""
        return steps * (self.rest + degree * self.product)

    def with_filter(self, degree: int, pairs: int, steps: float, restarts: int) -> float:
        """Forecast the time with a filter, which starts afresh, if the plain iteration takes so many steps in all."""
        waste = costs.FILTER_WASTE if restarts < costs.SLOW_RESTARTS else 1 / costs.FILTER_WASTE
        filtered = max(steps * waste / degree, costs.typical_steps(pairs))
        return costs.POLYNOMIAL_SETUP * self.product + self.of(filtered, degree)

    def stride(self, length: int, hermitian: bool, degree: int = 1) -> int:
        """Return how many steps take as long as a test of convergence in a basis of some length."""
        return math.ceil((costs.lapack_time(length, hermitian) / 2 + 4 * costs.STEP_OVERHEAD) / self.of(1, degree))


def choose_threading(traits: Traits, workers: int | None, neighbours: int, columns: int, basis: int) -> Threading:
    """Return the threads for a matrix, its columns and a basis of some length, on a machine shared with other ranks."""
    load = columns * traits.load
    if workers is not None:
        return Threading(workers, True, workers > 1 or load >= costs.LOAD_WORTH_HOLDING_BLAS, math.inf)
    is_short = traits.is_dense or traits.rows * basis < costs.BASIS_WORTH_HOLDING_BLAS
    if load < costs.LOAD_WORTH_HOLDING_BLAS and is_short:
        return _SERIAL
    useful = math.isqrt(load // costs.LOAD_PER_SQUARED_THREAD)
    # After a product that runs in BLAS, as square dense and opaque ones may, its idle threads would starve ours.
    is_square = traits.matrix.shape[0] == traits.matrix.shape[1]
    leave_to_blas = ((traits.is_dense and is_square) or not traits.is_transparent) and neighbours == 1
    if leave_to_blas or load < costs.LOAD_WORTH_SHARING:
        # Short vectors gain nothing from the threads of BLAS, and lose much if other processes want the cores.
        return _SERIAL._replace(holds_blas=True, spares_numpy=leave_to_blas and (traits.is_dense or useful > 1))
    count = min(max(blas.allowed_threads() // neighbours, 1), max(useful, 2))
    return Threading(count, useful > 1, True, costs.ENTRIES_WORTH_A_THREAD)


def method_is_free(options: Options) -> bool:
    """Tell whether the caller has named no strategy and no sketch, either of which asks for the plain method."""
    sketch_is_free = isinstance(options.sketch, str) and options.sketch == "auto" and options.sketch_size is None
    return options.orth == "auto" and sketch_is_free


def affordable_vectors(space: Space, dtype: DTypeLike, budget: int = costs.BASIS_BYTES) -> int:
    """Return how many long vectors fit a budget of bytes on the busiest rank."""
    return budget // (np.dtype(dtype).itemsize * max(*space.sizes, 1))


def believed_steps(history: ConvergenceHistory) -> float:
    """Return the forecast of the steps to go, within what the steps so far can vouch for."""
    return min(history.steps_to_go(), costs.FORECAST_HORIZON * history.steps)


def price_of_inverse(forecast: Forecast, solves: float, step: float, length: int, vector_bytes: int) -> float:
    """Return the time that factors and some steps with them count as, memory beyond a few vectors included."""
    allowance = (length + costs.VECTORS_FOR_FACTORS) * vector_bytes
    return forecast.time(solves) + solves * step + budget.price_of_memory(forecast.bytes, allowance)
