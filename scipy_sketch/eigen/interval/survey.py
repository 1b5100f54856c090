"""A rough census of a spectrum from a few products, by Lanczos quadrature (Golub and Meurant, 1994).

The weight of a Ritz value in a random start tells how many eigenvalues it stands for. By the inequalities of
Chebyshev, Markov and Stieltjes, at least those of the inner ones lie between any two Ritz values.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...aliases import Reals
from ...krylov.lanczos import lanczos
from ...operators.products import Counter, Operator, bind
from ...operators.traits import Traits
from ...session import Session
from ..request import Request

_STEPS = 30


class Survey(NamedTuple):
    """Ascending Ritz values, and the eigenvalues that each stands for. It is empty if nothing could be learned."""

    values: Reals
    counts: Reals

    def between(self, low: float, high: float) -> Reals:
        return self.counts[(low < self.values) & (self.values <= high)]

    def least_between(self, low: float, high: float) -> int:
        """Return a number of eigenvalues that an interval is very likely to exceed."""
        return int(self.between(low, high)[1:-1].sum() / 2)

    def nearer_end(self, low: float, high: float) -> str:
        """Name the end of the spectrum from which fewer values lead up to an interval."""
        below, above = self.between(-np.inf, low).sum(), self.between(high, np.inf).sum()
        return "LA" if low > -np.inf and (above < below or high == np.inf) else "SA"


def survey(session: Session, request: Request, counter: Counter) -> Survey:
    """The diagonal of M stands in for M."""
    space, dtype = session.space, session.dtype
    operator = A = bind(request.A, space, dtype, "A").counted_by(counter)
    if request.M is not None:
        masses = Traits(request.M, session.ranks)
        if not (masses.is_transparent and masses.largest(-masses.centres.real) < 0):
            return Survey(np.empty(0), np.empty(0))
        scales = (masses.centres.real**-0.5).astype(np.finfo(dtype).dtype)
        operator = Operator(space, dtype, lambda vector: scales * A(scales * vector), fresh=True)
    steps = itertools.islice(lanczos(operator, space.random(session.generator(), dtype)), min(_STEPS, space.dimension))
    diagonal, couplings = np.array([step[:2] for step in steps]).T
    values, vectors = la.eigh(np.diag(diagonal) + np.diag(couplings[:-1], -1))
    return Survey(values, space.dimension * vectors[0] ** 2)
