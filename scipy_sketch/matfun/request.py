"""The checked arguments of a call."""

from typing import NamedTuple

import scipy.linalg as la
import scipy.sparse.linalg as spla

from ..aliases import Explicit, Matrix, Reals, Vector
from ..operators.traits import Traits
from .functions import DenseFunction


class ExpmRequest(NamedTuple):
    """exp(t A) B at each of some times, for a B of shape (n, k)."""

    #: Those of A.
    traits: Traits
    #: Sparse only on its way to the sparse series.
    B: Explicit
    times: Reals
    rtol: float
    max_basis: int | None


class FunmRequest(NamedTuple):
    """f(t A) b."""

    f: DenseFunction | str
    A: Matrix
    b: Vector
    t: complex
    rtol: float
    atol: float
    cycle_length: int | None
    cycles: int
    method: str
    two_pass: bool

    @property
    def is_exponential(self) -> bool:
        return self.f == "exp" if isinstance(self.f, str) else self.f in (la.expm, spla.expm)
