"""What the methods for the exponential have in common: each takes a state some way forward, a substep at a time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...aliases import Array, DType, Reals, Sparse
from ...parallel.space import Space
from ...rounding import epsilon
from ..progress import Progress


class Snapshot(NamedTuple):
    """The solution ``state * exp(log) * 2**exponent``, of shape (n, k). Its factors may be out of range."""

    state: Array
    log: complex = 0.0
    exponent: int = 0


class Substep(NamedTuple):
    """A stretch of time that a method has covered."""

    until: float
    #: The solution at each of the `output_times`.
    snapshots: Iterable[Snapshot]
    #: The relative error that the substep adds, rounding included, and the factor by which it may magnify earlier ones.
    error: float
    magnification: float
    #: Its length times the norm that the matrix would have if it were balanced.
    size: float


class Interval(NamedTuple):
    """An integration from 0 to ``sign * end``. Truncation may cost the relative error ``tolerance`` in all."""

    sign: float
    end: float
    tolerance: float


class Integrator:
    """A way to solve y' = A y, for up to ``width`` columns at once and in the precision of ``dtype``."""

    name: str
    #: Whether small entries of the result keep their own digits, if A is a generator and the start is not negative.
    keeps_small_entries = False
    #: The largest error that it has seen rather than estimated. A second integration, just as blind, cannot refute it.
    seen_error = 0.0

    def __init__(self, progress: Progress, dtype: DType, width: int = 1) -> None:
        self.dtype, self.width = dtype, width
        self._progress = progress
        self._session = progress.session
        self._space = progress.session.space
        self._eps = epsilon(dtype)

    def advance(self, interval: Interval, state: Array, now: float, times: Reals) -> Substep | None:
        """Go on from a state of moderate scale towards later times, or return None to give up."""
        raise NotImplementedError


def output_times(times: Reals, now: float, until: float) -> Reals:
    """Return the times that a substep passes and its end, counted from its start."""
    passed = times[: times.searchsorted(until, "right")]
    return (passed if len(passed) and passed[-1] == until else np.append(passed, until)) - now


def column_norms(space: Space, blocks: Array) -> Reals:
    """Return the 2-norms of the columns of an array of shape (..., n, k) and of moderate scale."""
    if blocks.ndim == 2 and blocks.shape[1] == 1 and not space.ranks.distributed:
        return np.array([math.sqrt(np.vdot(blocks, blocks).real)])
    if blocks.shape[-1] == 1:
        squares = np.vecdot(blocks.mT, blocks.mT).real
    else:
        parts = (blocks.real, blocks.imag) if blocks.dtype.kind == "c" else (blocks,)
        squares = sum(np.einsum("...ij,...ij->...j", part, part) for part in parts)
    return np.sqrt(space.ranks.sum(np.asarray(squares, np.float64)))


def sparse_column_norms(block: Sparse) -> Reals:
    """Return the 2-norms of the columns of a CSR array without duplicates."""
    return np.sqrt(np.bincount(block.indices, abs(block.data) ** 2, block.shape[1]))


def worst_ratio(sizes: Reals, norms: Reals) -> float:
    """Return the largest quotient. Columns that are zero throughout do not count, and NaN counts as inf."""
    pairs = zip(sizes.tolist(), norms.tolist(), strict=True)
    ratios = [size / norm if 0 < norm < math.inf else math.inf for size, norm in pairs if size]
    return max(ratios, default=0.0) if sum(ratios) >= 0 else math.inf
