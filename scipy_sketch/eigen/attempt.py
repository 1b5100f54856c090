"""What the plan names, and what it goes by."""

import enum
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ..operators.inverses import Factorizer
from .davidson.plan import Proposal
from .filters.base import Filter
from .iteration import Schedule, Work
from .request import Request
from .spectrum import SpectrumEstimate

DENSE = "dense LAPACK"
ARPACK = "ARPACK"
#: Whatever suits the end of the spectrum that a shift seems to lie beyond.
END = "no shift"


class Orthogonalization(enum.Enum):
    """The basis: the one that ``orth`` names, one that suits a Hermitian problem, or the last resort."""

    AS_NAMED = enum.auto()
    LANCZOS = enum.auto()
    #: In the inner product of M.
    WEIGHTED = enum.auto()
    #: Exact, and without counting on any symmetry.
    PLAINEST = enum.auto()


class Attempt(NamedTuple):
    """One run at an eigenproblem: the operator to iterate, and the basis to do it in."""

    #: `DENSE`, `ARPACK`, `DAVIDSON`, `END`, or the way to restart.
    method: str
    #: The shift of an inverse, a polynomial on top, and what is wanted before that polynomial.
    sigma: complex | None
    filter: Filter | None
    which: str
    orthogonalization: Orthogonalization
    schedule: Schedule
    #: The most that the basis may grow to: beside locked pairs, and after so many cycles.
    capacity: int
    grows_after: float
    #: Whether a dense Hermitian A is multiplied from one triangle.
    by_triangle: bool
    #: Whether BLAS has its threads during the steps, since it does the products. Between them its copies would spin.
    frees_blas: bool
    #: Whether the Lanczos test, which reads the stored vectors, may stand in for a search with the basis.
    tests_by_lanczos: bool
    #: Whether to seek a diagonal scaling by products with the operator.
    rescales: bool
    #: Whether no shortcut may take over.
    is_last_resort: bool = False
    #: How far ``sigma`` has been moved off an eigenvalue, and the pairs to find beyond k because of that.
    offset: complex = 0.0
    spare: int = 0
    #: The preconditioner of Davidson, and for that or `END`, the time after which a rival would have been faster.
    #: For `ARPACK` it is counted in steps.
    proposal: Proposal | None = None
    allowance: float = math.inf


class Failure(enum.Enum):
    """Why an attempt has not given the answer."""

    #: A filter or a preconditioner has stalled, or does not set the wanted values apart.
    OVER_BUDGET = enum.auto()
    #: M has no inverse, or defines no inner product.
    SINGULAR_MASS = enum.auto()
    INDEFINITE_MASS = enum.auto()
    #: ``maxiter`` came first.
    EXHAUSTED = enum.auto()
    #: The pairs could not be shown to be the wanted ones.
    UNCERTIFIED = enum.auto()
    #: The gate has turned them down, by a little or by much.
    INEXACT = enum.auto()
    UNUSABLE = enum.auto()


class Bet(NamedTuple):
    """The request with a shift that a search without one stands in for, and the time that factors would take."""

    request: Request
    allowance: float


@dataclass(frozen=True)
class Evidence:
    """What a search was told, and has seen so far. The search writes it, and the plan reads it."""

    work: Work
    #: An analysis of the matrices that several searches share.
    factorizer: Factorizer | None = None
    bet: Bet | None = None
    spectrum: SpectrumEstimate = field(default_factory=SpectrumEstimate)
    tried: list[Attempt] = field(default_factory=list)
    #: How each of the filters among them has failed.
    filter_failures: list[Failure] = field(default_factory=list)
