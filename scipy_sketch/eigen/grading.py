"""Defences against scales so large that their rounding errors would drown the wanted values."""

import math
from collections.abc import Callable

import numpy as np

from ..aliases import Mask, Rows, Small, Vector
from ..krylov.arnoldi import Arnoldi
from ..validation import epsilon
from .pencil import Pencil
from .ritz import Ritz
from .stage import Stage
from .units import SLACKENING

#: The share of the digits that a wanted value may lose to larger ones.
_AFFORDABLE_LOSS = 0.2
#: A start is replaced by its image this often at most.
_MOST_NEW_STARTS = 3


class Grading:
    """Finds the dominant pairs. Once they are locked, a new start orthogonal to them meets only the smaller scale."""

    def __init__(self, pencil: Pencil, stage: Stage) -> None:
        self._pencil, self._eps = pencil, epsilon(pencil.dtype)
        self._span = self._eps**-_AFFORDABLE_LOSS
        self._most_unwanted = (stage.capacity - pencil.selection.k) // 2
        # Without symmetry, an inverse maps a vector orthogonal to its dominant pair right back onto that.
        self._worthwhile = pencil.request.hermitian or not pencil.can_move_shift
        self._smallest_locked = math.inf
        self._new_starts = 0
        self._watches_start = not pencil.request.hermitian and pencil.request.block_size == 1

    def better_start(self, ritz: Ritz, arnoldi: Arnoldi) -> Vector | None:
        """At the first look, return the image of the start if that has shown it to be in other units than A."""
        if not self._watches_start or ritz.steps < 2:
            return None
        image = ritz.projection[:2, 0]
        first = float(np.linalg.norm(image))
        second = float(np.linalg.norm(ritz.projection[:3, :2] @ image)) / (first or 1.0)
        self._watches_start = first > SLACKENING * second > 0 and self._new_starts < _MOST_NEW_STARTS
        if not self._watches_start:
            return None
        self._new_starts += 1
        # The bare image: any trace of the start itself would cost five digits.
        return self._pencil.operator(arnoldi.combine(np.eye(ritz.steps, 1)[:, 0], ritz.factor))

    @property
    def may_want_zero(self) -> bool:
        """Whether null vectors matter, which an image lacks."""
        return self._pencil.selection.which != "LM"

    def natural_vector(self, generator: Callable[[], np.random.Generator]) -> Vector | None:
        """Return a random vector in the units of A, or None if a random start has shown any vector to be in them."""
        request, space, operator = self._pencil.request, self._pencil.space, self._pencil.operator
        if request.hermitian or not (self._new_starts or request.v0 is not None):
            return None
        vector = space.random(generator(), self._pencil.dtype)
        for _ in range(_MOST_NEW_STARTS):
            image = operator(vector := vector / space.norm(vector))
            first = space.norm(image)
            second = space.norm(operator(image / (first or 1.0)))
            if not first > SLACKENING * second > 0:
                break
            # The shift keeps null vectors in. A large one would bring the bad units back.
            vector = image + (self.may_want_zero * second / 100) * vector
        return vector

    def blur(self, ritz: Ritz) -> float:
        """Estimate from below the relative error that rounding leaves in the converged values."""
        condition, norm = (1.0, 0.0) if self._pencil.request.hermitian else ritz.sensitivity()
        if not condition > self._span:
            return 0.0
        # Values that may be zero have no digits to lose, so they are measured by the next one that is not.
        error, sizes = self._eps * condition * norm, abs(ritz.values[ritz.ranking])
        clear = sizes[sizes > 10 * error]
        return error / max(ritz.size, float(clear[0]) if len(clear) else 0.0)

    def outliers(self, ritz: Ritz) -> Mask:
        """Mark the dominant pairs that are locked. They must stay even if unwanted, or they would grow back."""
        mask = np.zeros(ritz.steps, bool)
        if self._smallest_locked < math.inf:
            mask[: ritz.locked] = abs(ritz.values[: ritz.locked]) >= self._smallest_locked
        return mask

    def dominant(self, ritz: Ritz, arnoldi: Arnoldi, tol: float) -> tuple[Rows, Small] | None:
        """Return Schur vectors to lock, old ones first, and their T, if that would make the wanted pairs better."""
        sizes = abs(ritz.values)
        top, least = sizes[ritz.locked :].max(initial=0), sizes[ritz.wanted].min()
        if not (self._worthwhile and self._eps * top > self._span * tol * least):
            return None
        old = np.arange(ritz.steps) < ritz.locked
        new = ritz.closed(~old & (sizes > top / self._span))
        unwanted = (old | new) & ~ritz.closed(ritz.wanted)
        converged = (ritz.residuals[new] <= self._span * self._eps * sizes[new]).all()
        if not converged:
            return None
        U, T = ritz.leading(old | new, old)
        rows, T = arnoldi.combine(U, ritz.factor), T * ritz.scale
        smallest = ritz.vectors[:, ritz.wanted[sizes[ritz.wanted].argmin()]]
        if self._span * self._product_noise(arnoldi, ritz, smallest, rows) > self._eps * top:
            self._worthwhile = False
            return None
        if unwanted.sum() > self._most_unwanted:
            self._worthwhile = False
            return None
        self._smallest_locked = min(self._smallest_locked, sizes[new].min() / 2)
        self._sharpen(rows, T, ritz.locked)
        return rows, T

    def _product_noise(self, arnoldi: Arnoldi, ritz: Ritz, coordinates: Small, rows: Rows) -> float:
        """Measure the rounding error of a product apart from the dominant directions: no method gets below it."""
        space, operator = self._pencil.space, self._pencil.operator
        real = self._pencil.dtype.kind != "c"
        vector = arnoldi.combine(coordinates.real + coordinates.imag if real else coordinates, ritz.factor)
        # In a generalized problem, it is what the weight makes orthogonal to them that they do not magnify.
        tests = rows if self._pencil.weight is None else self._pencil.weight.on_rows(rows)
        gram = space.inner(tests, rows)

        def cleaned(vector: Rows) -> Rows:
            for _ in range(2):
                weights = np.linalg.lstsq(gram, space.inner(tests, vector[None])[:, 0])[0]
                space.transform(-weights, rows, vector, add=True)
            return vector

        vector = cleaned(vector)
        return space.norm(cleaned(operator(vector * 3) - operator(vector) * 3)) / (3 * space.norm(vector) or 1.0)

    def _sharpen(self, rows: Rows, T: Small, old: int) -> None:
        """Take a step of subspace iteration on the new rows, which makes even their tiny entries accurate."""
        space = self._pencil.space
        images = self._pencil.operator.on_rows(rows[old:])
        if old:
            space.transform(-T[:old, old:].T, rows[:old], images, add=True)
        space.transform(np.linalg.inv(T[old:, old:]).T, images, rows[old:])
