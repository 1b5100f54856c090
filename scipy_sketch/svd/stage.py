"""What one bidiagonalization is to add to the triplets that have been found, and whether any is missing then."""

import sys
from typing import NamedTuple

import numpy as np

from ..aliases import Indices, Reals, Rows
from ..krylov.certificate import Verdict, probe
from ..operators.rectangular import Rectangular
from ..validation import epsilon
from .bidiagonal import Bidiagonalization, Ritz
from .request import Request

# A value within this many roundings of the largest is as good as zero.
_NOISE = 4
# Squares closer than this many roundings of the largest square cannot be told apart.
_SQUARED_NOISE = 100
# A stage takes values down to this power of eps times its largest. They keep the other digits.
_STAGE_DIGITS = 0.25
# So values that agree to this power of eps may be copies.
_TIE_DIGITS = 0.7


class Found(NamedTuple):
    """Singular values, the best first, and their right vectors."""

    values: Reals
    rows: Rows


class Stage:
    """The goal of one bidiagonalization of ``pair``, which is orthogonal to what has been ``found``."""

    def __init__(self, request: Request, pair: Rectangular, found: Found, smallest: bool) -> None:
        self.pair, self.found, self.smallest = pair, found, smallest
        self._k, self._tolerance, self._eps = request.k, request.tolerance, epsilon(pair.dtype)
        self._largest_found = max(found.values.tolist(), default=0.0)
        self._certifies, self._sign = request.certify, -1 if smallest else 1
        self.lacking = max(request.k - len(found.values), 1)

    def norm(self, ritz: Ritz) -> float:
        """Return the largest value that has been seen."""
        return float(max(ritz.values[0], ritz.values[-1], self._largest_found))

    def excess(self, ritz: Ritz) -> Reals:
        """Return the residuals of the leading Ritz triplets that are wanted now, over what is allowed."""
        values, known, wanted = ritz.values, len(self.found.values), self._k
        largest, noise = max(values[0], values[-1]), _NOISE * self._eps * self.norm(ritz)
        if known:
            wanted = int(np.count_nonzero(self._best(np.append(self.found.values, values)) >= known)) or 1
        # An error in a large triplet would show among the small ones, so all are held to the smallest.
        least = min(values[0], values[wanted - 1])
        allowed = max(
            (self._tolerance + self.pair.blur * least) * least, _NOISE * self._eps * largest, sys.float_info.min
        )
        if not self.smallest and largest > noise:
            wanted = int(np.count_nonzero(values[:wanted] >= self._eps**_STAGE_DIGITS * largest))
        return np.where(values <= noise, 0, abs(ritz.couplings) / allowed)[:wanted]

    def best_values(self, ritz: Ritz) -> Reals:
        """Return the k best of the values that have been found and of the Ritz values."""
        values = np.append(self.found.values, ritz.values[: self._k])
        return values[self._best(values)]

    def residuals(self, ritz: Ritz) -> Reals:
        """Return the relative residuals of the triplets that are lacking."""
        sizes = np.maximum(ritz.values, self._eps ** (2 / 3) * self.norm(ritz) or 1.0)
        return (abs(ritz.couplings) / sizes)[: self.lacking]

    def merged(self, new: Found) -> Found:
        """Return the best k of these triplets and of those that had been found."""
        if not len(self.found.values):
            return new
        values = np.append(self.found.values, new.values)
        best = self._best(values)
        return Found(values[best], np.vstack([self.found.rows, new.rows])[best])

    def completes(
        self, values: Reals, decomposition: Bidiagonalization, ritz: Ritz, generator: np.random.Generator, steps: int
    ) -> bool:
        """Tell whether the merged values are the k best, in at most some steps. It spends the decomposition.

        A random start finds every distinct value, so a missed one is a copy of one that is better than the last.
        """
        if len(values) < self._k or not self._certifies:
            return len(values) == self._k
        squares, norm = values**2, self.norm(ritz)
        errors = (
            self._tolerance + self.pair.blur * values + self._eps**_TIE_DIGITS
        ) * values + _NOISE * self._eps * norm
        margins = errors * (2 * values + errors)
        if len(self.found.values) == self._k and (abs(squares - self.found.values**2) <= margins).all():
            return True  # a fresh start has found nothing better
        better = np.flatnonzero(abs(squares - squares[-1]) > 2 * margins)
        if not len(better):
            return True
        last, rounding = better[-1], _SQUARED_NOISE * self._eps * norm**2 if self.smallest else 0
        gap = abs(squares[last] - squares[-1])
        if gap <= 2 * rounding:
            return False  # the probe squares the matrix, so only another stage can tell
        # Just short of the last better value: clear of its errors, and far from the values that are not wanted.
        limit = squares[last] - self._sign * max(margins[last], rounding, gap / 16)
        deflation = decomposition.deflation(ritz, limit)
        if deflation is None:
            return True
        return probe(self.pair.gram(), deflation, limit, self._sign, generator, steps) is Verdict.COMPLETE

    def _best(self, values: Reals) -> Indices:
        return np.argsort(-self._sign * values, kind="stable")[: self._k]
