"""exp(A) B for a sparse B, by the Taylor series of Al-Mohy and Higham (2011) in sparse products.

No entry is dropped, so it serves for as long as the result stays sparse.
"""

import math
from collections.abc import Callable

import numpy as np

from ...aliases import Sparse
from ...operators.entries import affine
from ...operators.products import Operator
from ...rounding import epsilon
from ...validation import double
from ..progress import Progress
from .evolution import ErrorEstimate
from .integrator import sparse_column_norms, worst_ratio
from .spectrum import Spectrum
from .taylor import order_for

#: The length of a substep times the spread of the matrix. Its terms can outgrow their sum by e to twice this.
_SIZE = 4.0


def sparse_series(
    progress: Progress, spectrum: Spectrum, spread: float, B: Sparse, spend: Callable[[int], bool]
) -> tuple[Sparse, ErrorEstimate] | None:
    """Return the result and its estimate, or None once another term with so many entries cannot be afforded.

    B is a CSR array without duplicates.
    """
    dtype = double(progress.session.dtype)
    substeps = max(math.ceil(spread / _SIZE), 1)
    matrix = affine(spectrum.matrix, spectrum.factor / substeps, spectrum.mean)
    step = progress.counted(Operator(progress.session.space, dtype, matrix.__matmul__, fresh=True))
    order = order_for(spread / substeps, progress.eps / 2)
    factor = np.exp(spectrum.factor * spectrum.mean / substeps)
    state = B.astype(dtype)
    error = 0.0
    norms = first = sparse_column_norms(state)
    for _ in range(substeps):
        term, largest = state, norms
        for k in range(1, order + 1):
            if not spend(term.nnz) or progress.session.stopped:
                return None
            term = step(term) / k
            state = state + term
            largest = np.maximum(largest, sparse_column_norms(term)) if k <= _SIZE else largest
        state.data *= factor
        norms = sparse_column_norms(state)
        error += epsilon(dtype) * worst_ratio(abs(factor) * largest, norms)
        progress.report()
    # Errors need not decay as the solution does.
    error *= max(worst_ratio(first * math.exp(spectrum.damping(1)), norms), 1)
    return state, ErrorEstimate(error, progress.excused(spread, dtype))
