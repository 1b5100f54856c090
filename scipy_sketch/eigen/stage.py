"""One run of the restarted iteration, as the plan module describes it."""

import enum
from typing import NamedTuple

from ..aliases import Small

#: The vectors that a search needs beside the pairs that are locked.
ROOM = 12


class Geometry(enum.Enum):
    """The basis: the one that ``orth`` names, one that suits a Hermitian problem, or the last resort."""

    AS_NAMED = enum.auto()
    REORTHOGONALIZED = enum.auto()
    WEIGHTED = enum.auto()
    #: Exact orthogonalization that counts on no symmetry.
    PLAINEST = enum.auto()


class Chebyshev(NamedTuple):
    """A filter that damps [low, high]. Its degree is odd, so it keeps the order of the values at both ends."""

    low: float
    high: float
    degree: int


class Peak(NamedTuple):
    """A filter that is 1 at ``centre``, and 0 at the ``roots``, which are measured from there."""

    centre: complex
    roots: Small
    #: A lower estimate of the size of the wanted values, and an estimate of the norm.
    least: float
    norm: float

    @property
    def degree(self) -> int:
        """The number of roots."""
        return len(self.roots)


class Power(NamedTuple):
    """A power of the operator over ``norm``, which keeps the order of the magnitudes."""

    degree: int
    norm: float


Filter = Chebyshev | Peak | Power


class Stage(NamedTuple):
    """The operator to iterate, and the basis to do it in."""

    #: The shift of an inverse, a polynomial on top, and what is wanted before that polynomial.
    sigma: complex | None
    filter: Filter | None
    which: str
    geometry: Geometry
    #: The present length of the basis, and the most that it may grow to.
    ncv: int
    capacity: int
    #: The fewest steps between two looks at the Ritz pairs.
    stride: int
    #: Whether a dense Hermitian A is multiplied from one triangle.
    by_triangle: bool = False
    #: Whether BLAS has its threads during the steps, since it does the products.
    frees_blas: bool = False
    #: Whether Lanczos probes, which read the stored vectors, may stand in for a search with the basis.
    probes: bool = False
    #: Whether the basis is cut down before a probe.
    shrinks: bool = False
    #: Whether to look for better units by products with the operator.
    rescales: bool = False
    #: How far ``sigma`` has been moved off an eigenvalue, how often, and the pairs to find beyond k because of that.
    offset: complex = 0.0
    moves: int = 0
    spare: int = 0

    def with_room_beside(self, locked: int) -> "Stage":
        """Return the stage with a basis in which this many locked pairs leave room to search."""
        return self._replace(ncv=min(max(self.ncv, locked + ROOM), self.capacity))
