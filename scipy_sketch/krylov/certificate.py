"""Evidence that an eigenvalue does not exist (after van Dorsselaer, Hochstenbach and van der Vorst, 2001).

A random unit vector has a component of about 1 / √n along any given eigenvector, and one that is smaller by a
factor δ with a probability under δ. Krylov steps multiply the component by a polynomial in the eigenvalue, and yet
their vectors keep unit length. So where that polynomial exceeds √n / δ, there is no eigenvalue but by such a chance.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Rows, Small, Vector
from ..operators.products import Operator
from ..parallel.kernels import dots
from ..parallel.space import Space
from .lanczos import lanczos

#: The chance that one test overlooks an eigenvalue.
RISK = 1e-3
#: In the inner product of a matrix a random vector is not evenly spread. This allows for a condition number of 10⁴.
UNEVENNESS = 100


class Complement(NamedTuple):
    """Vectors W to keep out of a test, by default orthonormal ones that span an invariant subspace.

    A vector y loses W ``projector`` Wᴴ y, and an image gains W ``feedback`` Wᴴ y besides. With ``weight``, the
    inner products are those of that matrix.
    """

    rows: Rows
    projector: Small | None = None
    feedback: Small | None = None
    weight: Operator | None = None


def has_none_beyond(
    operator: Operator, found: Complement, limit: float, side: int, generator: np.random.Generator, most_steps: int
) -> bool:
    """Try to show that a Hermitian operator has no further eigenvalue above ``limit``, or with ``side=-1`` below it.

    Lanczos steps from a random vector, orthogonal to what was found, evaluate their polynomials at the limit. A
    change of sign is a Ritz value beyond it. Without one, the reciprocal of their sum of squares bounds the weight
    of the start on all that lies beyond. It takes the fewer steps the further the limit is from the rest of the
    spectrum.
    """
    space = operator.space
    if len(found.rows) >= space.dimension + (found.feedback is not None):
        return True
    enough = space.dimension * ((1 if found.weight is None else UNEVENNESS) / RISK) ** 2
    removal = np.eye(len(found.rows)) if found.projector is None else found.projector
    start = space.random(generator, operator.dtype)
    for _ in range(2):
        _remove(space, found, removal, start)
    removal = removal if found.feedback is None else removal - found.feedback
    steps = lanczos(operator, start, found.weight, functools.partial(_remove, space, found, removal))
    before, value = 0.0, 1.0
    coupling = 0.0
    squares = 1.0
    for diagonal, norm, *_ in itertools.islice(steps, most_steps):
        following = side * (limit - diagonal) * value - coupling * before
        if following <= 0:
            return False
        before = value
        value = following / norm if norm else math.inf
        coupling = norm
        squares += value * value
        if squares > enough:
            return True
    return False


def _remove(space: Space, found: Complement, removal: Small, vector: Vector) -> None:
    rows = found.rows
    weighted = vector if found.weight is None else found.weight(vector)
    if space.is_light(rows.size):
        vector -= (removal @ rows.dot(weighted.conj()).conj()).astype(rows.dtype).dot(rows)
        return
    overlaps = space.total(space.for_shares(rows.size, lambda share: dots(rows[:, share], weighted[share])))
    weights = (removal @ overlaps).astype(rows.dtype)
    space.for_shares(rows.size, lambda share: np.subtract(vector[share], weights @ rows[:, share], out=vector[share]))


class Amplification:
    """The polynomial that has turned the random start of a restarted Arnoldi iteration into its next vector.

    Its roots are the present Ritz values and all that restarts have discarded, and it is divided by every norm
    that a step has taken out. It scales the component along a left eigenvector, so it serves any matrix. The ``known``
    eigenvalues, of an invariant subspace that the basis held before the start, are not roots. With
    ``squares``, the values are singular ones, and the steps were those of AᴴA.
    """

    def __init__(self, known: Small, squares: bool = False) -> None:
        self._squares = squares
        self._known = known
        self._kept = len(known)
        self._discarded: list[Small] = []
        self._log_norms = self._log_new_norms = 0.0

    def note_steps(self, subdiagonal: Small) -> None:
        """Take in the subdiagonal of the present cycle, whose new entries are the norms that its steps took out."""
        # A breakdown has shown all the eigenvalues that the start holds, which an infinite factor says as well.
        self._log_new_norms = float(np.log10(abs(subdiagonal[self._kept :])).sum())

    def note_restart(self, kept: int, discarded: Small) -> None:
        """End a cycle, with the number of Ritz values that go on and those that do not."""
        self._log_norms += self._log_new_norms
        self._discarded.append(discarded)
        self._kept = kept

    def roots(self, values: Small) -> Small:
        """Return all roots, given the present Ritz values."""
        roots = np.concatenate([values, *self._discarded])
        for value in self._known:
            roots = np.delete(roots, abs(roots - value).argmin())
        return roots

    def digits(self, points: Small, roots: Small) -> Reals:
        """Return the decimal logarithm of the size of the polynomial at some points."""
        logs = np.log10(abs(points[:, None] - roots))
        if self._squares:
            logs += np.log10(abs(points[:, None] + roots))
        return logs.sum(axis=1) - self._log_norms - self._log_new_norms
