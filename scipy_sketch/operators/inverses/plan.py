"""Which factorization to try first, and what it will cost."""

import enum
import math
from typing import NamedTuple

import numpy as np

from ... import costs
from ...aliases import DType
from ...errors import fits_in_memory
from .profile import Profile

#: What one eigenvalue problem or one exponential takes, roughly.
TYPICAL_SOLVES = costs.typical_steps(10)


class Factorization(enum.StrEnum):
    """A factorization, by its name in `History.plan`."""

    TRIDIAGONAL = "tridiagonal LU"
    BAND_CHOLESKY = "banded Cholesky"
    DENSE_CHOLESKY = "dense Cholesky"
    DENSE_LU = "dense LU"
    SYMMETRIC_MODE = "symmetric-mode SuperLU"
    PIVOTED = "SuperLU"


#: These exchange rows, so when one of them meets a zero pivot the matrix is singular.
PIVOTING = frozenset({Factorization.TRIDIAGONAL, Factorization.DENSE_LU, Factorization.PIVOTED})


class Forecast(NamedTuple):
    """The cost of a factorization. Times are in the unit of `costs`."""

    method: Factorization
    #: The time to factorize, and to solve for one vector.
    setup: float
    solve: float
    bytes: float

    @property
    def fits(self) -> bool:
        """Whether the factors fit in this machine's memory."""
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
    """Tell whether a sparse matrix is best treated as a dense one without a look at its pattern."""
    return n <= costs.MOST_ROWS_FACTORIZED_DENSE


def rank_methods(n: int, profile: Profile | None, pivots: Pivots, solves: float) -> list[Forecast]:
    """Return the methods to try in turn, of which the last and no other pivots. A dense matrix has no profile."""
    dtype, maybe_definite = pivots.dtype, pivots.hermitian and pivots.sign != 0
    forecasts = [_forecast(Factorization.DENSE_LU, costs.DENSE_WORK, dtype, n, n**2, 2 * n**3 / 3)]
    if maybe_definite:
        forecasts.append(_forecast(Factorization.DENSE_CHOLESKY, costs.DENSE_WORK, dtype, n, n**2, n**3 / 3))
    if profile is not None:
        # The size of these is known exactly, and SuperLU may need less than its forecast.
        forecasts = [each for each in forecasts + _banded(n, profile, dtype, maybe_definite) if each.fits]
        forecasts += _superlu(n, profile, pivots)
    forecasts.sort(key=lambda each: each.time(solves))
    last = next(index for index, each in enumerate(forecasts) if each.method in PIVOTING)
    cholesky = [each for each in forecasts[:last] if each.method is not Factorization.SYMMETRIC_MODE]
    return [each for each in forecasts[: last + 1] if each not in cholesky[1:]]


def least_bytes(forecast: Forecast, profile: Profile | None) -> float:
    """Return the memory that a factorization is all but sure to need."""
    if profile is None or forecast.method not in (Factorization.SYMMETRIC_MODE, Factorization.PIVOTED):
        return forecast.bytes
    return 0 if profile.has_hubs else forecast.bytes / costs.FILL_UNCERTAINTY


def choose_ordering(n: int, profile: Profile | None) -> str:
    """Name SuperLU's order. Minimum degree takes quadratic time over a full row, which the other sets aside."""
    assert profile is not None
    entries, operations = _fill(n, profile)
    rest = costs.SUPERLU_WORK.entry * entries + costs.SUPERLU_WORK.operation * operations
    return "COLAMD" if profile.degree**2 > rest else "MMD_AT_PLUS_A"


def _banded(n: int, profile: Profile, dtype: DType, maybe_definite: bool) -> list[Forecast]:
    width = profile.bandwidth
    if width <= 1:
        return [_forecast(Factorization.TRIDIAGONAL, costs.TRIDIAGONAL_WORK, dtype, n, 4 * n, 0)]
    cholesky = _forecast(
        Factorization.BAND_CHOLESKY, costs.BAND_WORK, dtype, n, n * (width + 1), n * width**2, passes=2
    )
    return [cholesky] if maybe_definite else []


def _superlu(n: int, profile: Profile, pivots: Pivots) -> list[Forecast]:
    entries, operations = _fill(n, profile)
    growths = {Factorization.PIVOTED: costs.PIVOTING_FILL}
    if pivots.full_diagonal and profile.symmetry >= 0.5:
        growths[Factorization.SYMMETRIC_MODE] = 1
    entry_bytes = costs.SUPERLU_HEADROOM * (pivots.dtype.itemsize + np.dtype(np.intc).itemsize)
    return [
        _forecast(method, costs.SUPERLU_WORK, pivots.dtype, n, growth * entries, growth**2 * operations)._replace(
            bytes=entry_bytes * growth * entries
        )
        for method, growth in growths.items()
    ]


def _fill(n: int, profile: Profile) -> tuple[float, float]:
    """Return the entries of L and U in a minimum-degree order, and the operations that make them."""
    # A tree has a wide profile and no fill: only edges that close cycles can widen a separator.
    width = min(profile.width, max(profile.edges / 2 - n, 0) + 1)
    fill, operations = costs.SEPARATOR_WORK
    # Each level of a dissection leaves about an entry for each edge.
    dissected = profile.edges * math.log2(width + 1) + fill * width**2
    entries = n + min(dissected, profile.edges + n * width)
    return entries, min(operations * width, n) * width**2


def _forecast(
    method: Factorization,
    work: costs.FactorWork,
    dtype: DType,
    n: int,
    entries: float,
    operations: float,
    passes: int = 1,
) -> Forecast:
    slowdown = costs.slowdown(dtype)
    setup = costs.FACTORIZATION_OVERHEAD + slowdown * (
        work.row * n + work.entry * entries + work.operation * operations
    )
    solve = costs.PRODUCT_OVERHEAD + slowdown * (work.solve_row * n + work.solve_entry * passes * entries)
    return Forecast(method, setup + solve, solve, entries * dtype.itemsize)
