"""exp(A) B for a sparse B, by a Taylor series in sparse products. It serves for as long as the result stays sparse."""

import math
from collections.abc import Callable

import numpy as np

from ...aliases import Sparse
from ...operators.products import Operator
from ...operators.structure import affine
from ...validation import double, epsilon
from ..progress import Progress
from .evolution import Outcome
from .method import sparse_column_norms, worst_ratio
from .survey import Survey
from .taylor import order_for

#: The length of a leg times the spread of the matrix. Its terms can outgrow their sum by e to twice this.
_SIZE = 4.0


def sparse_series(
    progress: Progress, survey: Survey, spread: float, B: Sparse, affords: Callable[[int], bool]
) -> tuple[Sparse, Outcome] | None:
    """Return the result and its estimate, or None once another term with so many entries cannot be afforded.

    B is a CSR array without duplicates.
    """
    dtype, legs = double(progress.session.dtype), max(math.ceil(spread / _SIZE), 1)
    matrix = affine(survey.matrix, survey.factor / legs, survey.mean)
    step = progress.counted(Operator(progress.session.space, dtype, matrix.__matmul__, fresh=True))
    order, factor = order_for(spread / legs, progress.eps / 2), np.exp(survey.factor * survey.mean / legs)
    state, error = B.astype(dtype), 0.0
    norms = first = sparse_column_norms(state)
    for _ in range(legs):
        term, largest = state, norms
        for k in range(1, order + 1):
            if not affords(term.nnz) or progress.session.stopped:
                return None
            term = step(term) / k
            state = state + term
            largest = np.maximum(largest, sparse_column_norms(term)) if k <= _SIZE else largest
        state.data *= factor
        norms = sparse_column_norms(state)
        error += epsilon(dtype) * worst_ratio(abs(factor) * largest, norms)
        progress.report()
    # Errors need not decay as the solution does.
    error *= max(worst_ratio(first * math.exp(survey.damping(1)), norms), 1)
    return state, Outcome(error, progress.excused(spread, dtype))
