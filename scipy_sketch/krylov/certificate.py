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
from ..parallel.kernels import dots
from ..parallel.space import Space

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
        _remove(space, found, removal, vector)
    removal = removal if found.feedback is None else removal - found.feedback
    norm, weighted = _normalize(space, weight, vector)
    previous, coupling, before, value, squares = vector, 0.0, 0.0, 1.0, 1.0
    for _ in range(most_steps):
        if math.isnan(norm):
            break
        image = operator(vector)
        image -= coupling * previous
        diagonal = _reduce(space, image, vector, weighted)
        _remove(space, found, removal, image)
        diagonal += _reduce(space, image, vector, weighted)
        norm, weighted = _normalize(space, weight, image)
        following = side * (limit - diagonal) * value - coupling * before
        if following <= 0:
            return Verdict.MISSED
        before, value = value, following / norm if norm else math.inf
        if (squares := squares + value * value) > enough:
            return Verdict.COMPLETE
        previous, vector, coupling = vector, image, norm
    return Verdict.UNDECIDED


def _overlaps(space: Space, rows: Rows, vector: Vector) -> Small:
    def kernel(share: slice) -> Small:
        is_alone = share == slice(0, space.n)
        return rows.dot(vector.conj()).conj() if is_alone else dots(rows[:, share], vector[share])

    return space.total(space.for_shares(rows.size, kernel))


def _remove(space: Space, found: Deflation, removal: Small, vector: Vector) -> None:
    rows, weighted = found.rows, vector if found.weight is None else found.weight(vector)
    weights = (removal @ _overlaps(space, rows, weighted)).astype(rows.dtype)
    space.for_shares(rows.size, lambda share: np.subtract(vector[share], weights @ rows[:, share], out=vector[share]))


def _inner(space: Space, left: Vector, right: Vector) -> float:
    return float(space.ranks.sum(np.asarray(np.vdot(left, right).real)))


def _reduce(space: Space, image: Vector, vector: Vector, weighted: Vector) -> float:
    """Take the component along a unit vector out of an image, and return it."""
    component = _inner(space, weighted, image)
    image -= component * vector
    return component


def _normalize(space: Space, weight: Operator | None, vector: Vector) -> tuple[float, Vector]:
    """Scale a vector to unit norm. Return the norm, or NaN if the weight gives it none, and the weighted vector."""
    norm = space.norm(vector)
    vector /= norm or 1.0
    if weight is None or not norm:
        return norm, vector
    weighted = weight(vector)
    square = _inner(space, vector, weighted)
    root = math.sqrt(square) if square > 0 else math.nan
    vector /= root
    return norm * root, weighted / root


class Growth:
    """The components along left eigenvectors of each vector of an Arnoldi basis, if those of its start are one.

    It is `Amplification` for eigenvalues known in advance and no restart, and it needs no Ritz values.
    """

    def __init__(self, points: Small, locked: int, capacity: int) -> None:
        self._points, self._components = points, np.zeros((capacity + 1, len(points)), complex)
        self._components[locked] = 1
        self._squares = np.ones(len(points))

    def digits_after(self, column: Small) -> float:
        """Take in the coefficients of a step, and return the decimal logarithm of the least growth so far."""
        old = self._components[: len(column) - 1]
        self._components[len(old)] = new = (self._points * old[-1] - column[:-1] @ old) / column[-1]
        self._squares += abs(new) ** 2
        return math.log10(self._squares.min()) / 2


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
