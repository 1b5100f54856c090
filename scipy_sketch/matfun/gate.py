"""The judge of every exp(t A) B. It reads the caller's matrix, and knows nothing of the method.

There is no residual to measure, so each method owes an estimate of its error. The gate adds what is independent of
that and cheap: bounds on growth and decay from Gershgorin's discs, and the sum or the norm if A conserves it. A
breach of any of them is a lower bound on the error.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..aliases import Array, Explicit, Reals
from ..operators.irregular import irregular
from ..operators.products import bind
from ..operators.traits import Traits
from ..parallel.space import Space
from ..rounding import MANY_ROUNDINGS, epsilon
from ..session import Session
from .exponential.integrator import column_norms, sparse_column_norms

#: A random vector may make a change look small by chance, so this many more confirm a breach.
_CONFIRMATIONS = 3


class Leaks(NamedTuple):
    """About the Frobenius norms of A, of its column sums, and of its Hermitian part."""

    size: float
    of_sum: float
    of_norm: float


class Gate:
    """Judges solutions of y' = A y."""

    def __init__(self, session: Session, traits: Traits) -> None:
        self._session = session
        self._space = session.space
        self._traits = traits
        self._eps = epsilon(session.dtype)
        self._leaks: list[Leaks] = []

    def breach(self, start: Explicit, times: Reals, results: Explicit) -> float:
        """Return a lower bound on the relative error of results of shape (times, n, k), or of one sparse result."""
        before, after = _norms(self._space, start), _norms(self._space, results)
        # Squares hold only moderate norms, and the precision of the result may underflow sooner.
        limit = np.finfo(self._session.dtype).max ** 0.4
        judged = (before > 1 / limit) & (before < limit) & (after < limit)
        after = np.maximum(after, 1 / limit)
        if np.isnan(after).any() and np.isnan(results.data if sp.issparse(results) else results).any():
            return math.inf
        worst = self._beyond_discs(times[:, None], before, after, 2 / limit) if self._traits.is_local else 0 * after
        for samples in (1, 1 + _CONFIRMATIONS):
            drift = self._drift(samples, start, abs(times)[:, None], results, before, after)
            if not (drift > 0).any():
                break
        return float(np.max(np.fmax(worst, drift), initial=0, where=judged))

    def _beyond_discs(self, times: Reals, before: Reals, after: Reals, least: float) -> Reals:
        low, high = self._rates
        slack = MANY_ROUNDINGS * self._eps * (1 + abs(times) * max(abs(low), abs(high)))
        lower = before * np.exp(np.minimum(low * times, high * times) - slack)
        upper = np.maximum(before * np.exp(np.maximum(low * times, high * times) + slack), least)
        return np.maximum(1 - after / lower, 1 - upper / after)

    @functools.cached_property
    def _rates(self) -> tuple[float, float]:
        """Bounds on the Hermitian part of A, between which the logarithm of the norm of y changes."""
        centres = self._traits.centres
        radii = (self._traits.radii + self._traits.column_radii) / 2
        radii += MANY_ROUNDINGS * self._eps * (radii + abs(centres))
        return float((centres.real - radii).min()), float((centres.real + radii).max())

    def _drift(
        self, samples: int, start: Explicit, times: Reals, results: Explicit, before: Reals, after: Reals
    ) -> Reals:
        """Return by how much the sums and the norms have changed beyond their rounding, if they are conserved."""
        while len(self._leaks) < samples:
            self._leaks.append(self._sample(len(self._leaks)))
        size, of_sum, of_norm = map(max, zip(*self._leaks, strict=True))
        small = MANY_ROUNDINGS * self._eps * size
        root = math.sqrt(self._space.dimension)
        # What A changes by a rounding may drift ten times as fast.
        allowed = 10 * (MANY_ROUNDINGS * self._eps * root + times * small) * np.maximum(before, after)
        drift = abs(after - before) - allowed if of_norm <= small else -allowed
        if of_sum <= small:
            change = abs(_sums(self._space, results) - _sums(self._space, start))
            drift = np.maximum(drift, (change - allowed) / root)
        return drift / np.maximum(before, after)

    def _sample(self, index: int) -> Leaks:
        space, dtype, A = self._space, self._session.dtype, self._traits.matrix
        if index or not self._traits.is_local or dtype.kind == "c":
            vector = space.random(np.random.default_rng([space.ranks.rank, index]), dtype)
        else:
            vector = irregular(space.n).astype(dtype, copy=False)
        image = A @ vector if self._traits.is_local else bind(A, space, dtype, "A")(vector)
        total, square = space.ranks.sum(np.array([image.sum(), np.vdot(vector, image)]))
        return Leaks(space.norm(image), abs(total), abs(square.real))


def _norms(space: Space, blocks: Explicit) -> Reals:
    return sparse_column_norms(blocks)[None] if sp.issparse(blocks) else column_norms(space, blocks)


def _sums(space: Space, blocks: Explicit) -> Array:
    return space.ranks.sum(blocks.sum(axis=0 if sp.issparse(blocks) else -2, dtype=np.result_type(blocks.dtype, float)))
