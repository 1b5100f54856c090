"""What all filters share. A polynomial in an operator has its eigenvectors, and its own values only rank them."""

import abc
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ...aliases import Explicit, Reals, Rows, Small
from ...operators.products import Operator, times
from ..selection import Selection
from ..transformations import Transformation

#: The images that are held at once.
_BATCH = 8


class Filter(abc.ABC):
    """A polynomial of some ``degree`` for an operator of about this ``norm``."""

    name: str
    #: How its own values are ranked, if it does not keep the order of the operator's.
    which: str | None = None
    #: About the most that a product adds to the logarithm of a wanted component, if that is known.
    growth = math.inf

    def __init__(self, degree: int, norm: float) -> None:
        self.degree, self.norm = degree, norm

    @abc.abstractmethod
    def of(self, operator: Operator, entries: Explicit | None) -> Operator:
        """Return the polynomial of an operator, whose ``entries`` may be given as for `Operator.affine`."""

    @abc.abstractmethod
    def preimages(self, theta: Small) -> Small:
        """Return about the values of the operator that give these. Only monitors see them."""

    @abc.abstractmethod
    def tolerances(self, theta: Small, tol: float) -> Reals:
        """Return the residuals of the polynomial at which the operator's own meet a tolerance."""

    def is_faithful(self, theta: Small) -> bool:
        """Tell whether these, its best values, belong to the best values of the operator."""
        return True

    def widened(self, own: Selection, plain: Selection, values: Callable[[], Small], eps: float) -> Selection:
        """Return a selection of its values that holds all which ``plain`` wants, given the operator's so far."""
        return own


class Filtered:
    """A `Transformation` seen through a filter. Its ``selection`` applies to the values before the filter."""

    def __init__(self, plain: Transformation, selection: Selection, filter: Filter, entries: Explicit | None) -> None:
        self.plain, self.selection, self.filter = plain, selection, filter
        self.operator = filter.of(plain.operator, entries)

    def rayleigh_ritz(self, rows: Rows) -> tuple[Small, Small]:
        """Return the best Ritz values of the plain operator on some vectors, and their coordinates as columns."""
        plain, norm = self.plain, self.filter.norm
        product, gram = np.empty((2, len(rows), len(rows)), np.result_type(rows, float))
        for start in range(0, len(rows), _BATCH):
            some = slice(start, start + _BATCH)
            product[:, some] = plain.space.inner(rows, times(plain.weight, plain.operator.on_rows(rows[some])))
            gram[:, some] = plain.space.inner(rows, times(plain.weight, rows[some]))
        if plain.request.hermitian:
            values, vectors = la.eigh(product / norm, gram)
        else:
            values, vectors = (part.astype(complex) for part in np.linalg.eig(np.linalg.solve(gram, product / norm)))
        best = self.selection.ranking(values)[: plain.request.k]
        return values[best] * norm, vectors[:, best]
