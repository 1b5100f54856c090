"""Evidence that an eigenvalue does not exist.

A random unit vector has a component of about 1 / √n along any given eigenvector, and one that is smaller by a
factor δ with a probability under δ. Krylov steps multiply the component by a polynomial in the eigenvalue, and yet
their vectors keep unit length. So where that polynomial exceeds √n / δ, there is no eigenvalue but by such a chance.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from ..aliases import Reals, Rows, Small, Vector
from ..operators.products import Operator

#: The chance that one test overlooks an eigenvalue.
RISK = 1e-3
#: In the inner product of a matrix a random vector is not evenly spread. This allows for a condition number of 10⁴.
UNEVENNESS = 100


class Verdict(enum.Enum):
    """What a probe found."""

    COMPLETE = enum.auto()
    MISSED = enum.auto()
    UNDECIDED = enum.auto()


class Deflation(NamedTuple):
    """Vectors W to keep out of a probe, by default orthonormal ones that span an invariant subspace.

    A vector y loses W ``projector`` Wᴴ y, and an image gains W ``feedback`` Wᴴ y besides. With ``weight``, the
    inner products are those of that matrix.
    """

    rows: Rows
    projector: Small | None = None
    feedback: Small | None = None
    weight: Operator | None = None


def probe(
    operator: Operator, found: Deflation, limit: float, side: int, generator: np.random.Generator, most_steps: int
) -> Verdict:
    """Tell whether a Hermitian operator has a further eigenvalue above ``limit``, or with ``side=-1`` below it.

    Lanczos steps from a random vector, orthogonal to what was found, evaluate their polynomials at the limit. A
    change of sign is a Ritz value beyond it. Without one, the reciprocal of their sum of squares bounds the weight
    of the start on all that lies beyond. It takes four vectors, and the fewer steps the further the limit is from
    the rest of the spectrum.
    """
    space, weight = operator.space, found.weight
    if len(found.rows) >= space.dimension + (found.feedback is not None):
        return Verdict.COMPLETE
    enough = space.dimension * ((1 if weight is None else UNEVENNESS) / RISK) ** 2
    removal = np.eye(len(found.rows)) if found.projector is None else found.projector
    vector = space.random(generator, operator.dtype)
    for _ in range(2):
        _remove(operator, found, removal, vector)
    removal = removal if found.feedback is None else removal - found.feedback
    norm, weighted = _normalize(operator, weight, vector)
    previous, coupling, before, value, squares = vector, 0.0, 0.0, 1.0, 1.0
    for _ in range(most_steps):
        if math.isnan(norm):
            break
        image = operator(vector)
        image -= coupling * previous
        diagonal = _reduce(operator, image, vector, weighted)
        _remove(operator, found, removal, image)
        diagonal += _reduce(operator, image, vector, weighted)
        norm, weighted = _normalize(operator, weight, image)
        following = side * (limit - diagonal) * value - coupling * before
        if following <= 0:
            return Verdict.MISSED
        before, value = value, following / norm if norm else math.inf
        if (squares := squares + value * value) > enough:
            return Verdict.COMPLETE
        previous, vector, coupling = vector, image, norm
    return Verdict.UNDECIDED


def _remove(operator: Operator, found: Deflation, removal: Small, vector: Vector) -> None:
    weighted = vector if found.weight is None else found.weight(vector)
    overlaps = operator.space.inner(found.rows, weighted[None])[:, 0]
    operator.space.transform(-(removal @ overlaps), found.rows, vector, add=True)


def _reduce(operator: Operator, image: Vector, vector: Vector, weighted: Vector) -> float:
    """Take the component along a unit vector out of an image, and return it."""
    component = float(operator.space.inner(weighted[None], image[None]).item().real)
    image -= component * vector
    return component


def _normalize(operator: Operator, weight: Operator | None, vector: Vector) -> tuple[float, Vector]:
    """Scale a vector to unit norm. Return the norm, or NaN if the weight gives it none, and the weighted vector."""
    norm = operator.space.norm(vector)
    vector /= norm or 1.0
    if weight is None or not norm:
        return norm, vector
    weighted = weight(vector)
    square = float(operator.space.inner(vector[None], weighted[None]).item().real)
    root = math.sqrt(square) if square > 0 else math.nan
    vector /= root
    return norm * root, weighted / root


class Amplification:
    """The polynomial that has turned the random start of a restarted Arnoldi iteration into its next vector.

    Its roots are the present Ritz values and all that restarts have discarded, and it is divided by every norm
    that a step has taken out. It scales the component along a left eigenvector, so it serves any matrix.

    Parameters
    ----------
    known : ndarray
        The eigenvalues of an invariant subspace that the basis held before the start. They are not roots.
    """

    def __init__(self, known: Small) -> None:
        self._known, self._kept = known, len(known)
        self._discarded: list[Small] = []
        self._log_norms = 0.0

    def note_restart(self, subdiagonal: Small, discarded: Small) -> None:
        """Take in the subdiagonal of a full cycle, and the Ritz values that do not go on."""
        self._log_norms += self._log_new_norms(subdiagonal)
        self._discarded.append(discarded)
        self._kept = len(subdiagonal) - len(discarded)

    def roots(self, values: Small) -> Small:
        """Return all roots, given the present Ritz values."""
        roots = np.concatenate([values, *self._discarded])
        for value in self._known:
            roots = np.delete(roots, abs(roots - value).argmin())
        return roots

    def digits(self, points: Small, roots: Small, subdiagonal: Small) -> Reals:
        """Return the decimal logarithm of the size of the polynomial at some points."""
        return np.log10(abs(points[:, None] - roots)).sum(axis=1) - self._log_norms - self._log_new_norms(subdiagonal)

    def _log_new_norms(self, subdiagonal: Small) -> float:
        # A breakdown has shown all the eigenvalues that the start holds, which a huge factor says as well.
        return float(np.log10(np.maximum(abs(subdiagonal[self._kept :]), np.finfo(float).tiny)).sum())
