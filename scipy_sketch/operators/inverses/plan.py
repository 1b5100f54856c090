"""Which factorization to try first, and what it will cost."""

import enum
import math
from typing import NamedTuple

import numpy as np

from ... import costs
from ...aliases import DType
from ...errors import fits_in_memory
from ..traits import Traits
from .profile import Profile

#: What one eigenvalue problem or one exponential takes, roughly.
TYPICAL_SOLVES = costs.typical_steps(10)


class Factorization(enum.StrEnum):
    """A factorization, by its name in `History.plan`."""

    TRIDIAGONAL = "tridiagonal LU"
    BAND_CHOLESKY = "banded Cholesky"
    BAND_LU = "banded LU"
    DENSE_LU = "dense LU"
    SYMMETRIC_MODE = "symmetric-mode SuperLU"
    PIVOTED = "SuperLU"


#: These exchange rows, so when one of them meets a zero pivot the matrix is singular.
PIVOTING = frozenset(Factorization) - {Factorization.BAND_CHOLESKY, Factorization.SYMMETRIC_MODE}
_WORK = {
    Factorization.TRIDIAGONAL: costs.TRIDIAGONAL_WORK,
    Factorization.BAND_CHOLESKY: costs.BAND_WORK,
    Factorization.BAND_LU: costs.BAND_WORK,
    Factorization.DENSE_LU: costs.DENSE_WORK,
}


class Forecast(NamedTuple):
    """The cost of a factorization. Times are in the unit of `costs`."""

    method: Factorization
    #: The time to factorize, and to solve for one vector.
    setup: float
    solve: float
    bytes: float

    @property
    def fits(self) -> bool:
        return fits_in_memory(self.bytes)

    def time(self, solves: float) -> float:
        """Return the time to factorize and to solve for this many vectors."""
        return self.setup + solves * self.solve


class Pivots(NamedTuple):
    """What the diagonal and the symmetry of a matrix say about its pivots."""

    dtype: DType
    hermitian: bool
    #: Whether no diagonal entry is zero, and the sign of their real parts if they share one, or else 0.
    full_diagonal: bool
    sign: int


def is_small(n: int) -> bool:
    """Tell whether a sparse matrix is best treated as a dense one whatever its pattern."""
    return n <= costs.MOST_ROWS_FACTORIZED_DENSE


def is_narrow(traits: Traits) -> bool:
    """Tell whether the band of a sparse matrix is factorized sooner than a better order is found."""
    return costs.BAND_WORK.entry * traits.rows * traits.bandwidth <= analysis_time(traits)


def analysis_time(traits: Traits) -> float:
    return costs.FACTORIZATION_OVERHEAD + costs.ANALYSIS_WORK * traits.entries


def rank_methods(n: int, profile: Profile | None, pivots: Pivots, solves: float) -> list[Forecast]:
    """Return the methods to try in turn, of which the last and no other pivots. A dense matrix has no profile."""
    dtype = pivots.dtype
    forecasts = [_forecast(Factorization.DENSE_LU, dtype, n, n**2, 2 * n**3 / 3)]
    if profile is not None:
        width = profile.bandwidth
        if width <= 1:
            forecasts.append(_forecast(Factorization.TRIDIAGONAL, dtype, n, 4 * n, 0))
        elif pivots.hermitian and pivots.sign:
            forecasts.append(_forecast(Factorization.BAND_CHOLESKY, dtype, n, n * (width + 1), n * width**2))
        if width > 1:
            forecasts.append(_forecast(Factorization.BAND_LU, dtype, n, n * (3 * width + 1), 4 * n * width**2))
        # The size of these is known exactly, and SuperLU may need less than its forecast.
        forecasts = [each for each in forecasts if each.fits] + _superlu(n, profile, pivots)
    forecasts.sort(key=lambda each: each.time(solves))
    last = next(index for index, each in enumerate(forecasts) if each.method in PIVOTING)
    return forecasts[: last + 1]


def rank_hopefully(n: int, profile: Profile | None, pivots: Pivots, solves: float) -> list[Forecast]:
    """Like `rank_methods`, for a caller who would have had SuperLU, and so loses most if its fill is overstated."""
    if profile is None:
        return rank_methods(n, None, pivots, solves)
    lean = profile._replace(width=profile.lean_width)
    return rank_methods(n, lean, pivots, solves) if profile.is_like_a_mesh else _superlu(n, lean, pivots)[::-1]


def forecast_of_count(n: int, profile: Profile | None, dtype: DType) -> Forecast:
    """Forecast factors with pivots on the diagonal. To read those, SciPy copies the factors."""
    entries, operations = (n**2, 2 * n**3 / 3) if profile is None else _fill(n, profile)
    forecast = _with_indices(_forecast(Factorization.SYMMETRIC_MODE, dtype, n, entries, operations), dtype)
    return forecast._replace(bytes=2 * forecast.bytes)


def least_bytes(forecast: Forecast, profile: Profile | None) -> float:
    """Return the memory that a factorization is all but sure to need."""
    if profile is None or forecast.method not in (Factorization.SYMMETRIC_MODE, Factorization.PIVOTED):
        return forecast.bytes
    return forecast.bytes / costs.FILL_UNCERTAINTY if profile.is_like_a_mesh else 0


def choose_ordering(n: int, profile: Profile | None) -> str:
    """Name SuperLU's order. Minimum degree takes quadratic time over a full row, which the other sets aside."""
    assert profile is not None
    entries, operations = _fill(n, profile)
    rest = costs.SUPERLU_WORK.entry * entries + costs.SUPERLU_WORK.operation * operations
    return "COLAMD" if profile.degree**2 > rest else "MMD_AT_PLUS_A"


def _superlu(n: int, profile: Profile, pivots: Pivots) -> list[Forecast]:
    entries, operations = _fill(n, profile)
    growth = costs.PIVOTING_FILL
    forecasts = [_forecast(Factorization.PIVOTED, pivots.dtype, n, growth * entries, growth**2 * operations)]
    if pivots.full_diagonal and profile.is_mostly_symmetric:
        forecasts.append(_forecast(Factorization.SYMMETRIC_MODE, pivots.dtype, n, entries, operations))
    return [_with_indices(each, pivots.dtype) for each in forecasts]


def _with_indices(forecast: Forecast, dtype: DType) -> Forecast:
    growth = 1 + np.dtype(np.intc).itemsize / dtype.itemsize
    return forecast._replace(bytes=costs.SUPERLU_HEADROOM * growth * forecast.bytes)


def _fill(n: int, profile: Profile) -> tuple[float, float]:
    """Return the entries of L and U in a minimum-degree order, and the operations that make them."""
    # A tree has a wide profile and no fill: only edges that close cycles can widen a separator.
    width = min(profile.width, max(profile.edges / 2 - n, 0) + 1)
    fill, operations = costs.SEPARATOR_WORK
    # Each level of a dissection leaves about an entry for each edge.
    dissected = profile.edges * math.log2(width + 1) + fill * width**2
    entries = n + min(dissected, profile.edges + n * width)
    return entries, min(operations * width, n) * width**2


def _forecast(method: Factorization, dtype: DType, n: int, entries: float, operations: float) -> Forecast:
    work = _WORK.get(method, costs.SUPERLU_WORK)
    setup = costs.slowdown(dtype) * (work.row * n + work.entry * entries + work.operation * operations)
    solve = costs.PRODUCT_OVERHEAD + costs.slowdown(dtype) * (work.solve_row * n + work.solve_entry * entries)
    return Forecast(method, costs.FACTORIZATION_OVERHEAD + setup + solve, solve, entries * dtype.itemsize)
