"""The diagonal scaling that makes mirror entries alike in size. It undoes a drift that no norm shows."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from ..aliases import Explicit
from .entries import magnitudes
from .inverses import Factorizer
from .scaling import LEAST_GAIN, Scaling
from .traits import Traits

#: The pairs of mirror entries in a sample, and the standard errors by which their drift must stand out.
_SAMPLES = 48
_SIGNIFICANT = 5
#: Scales that drift by less than this factor in all cost the eigenvalues at most as much.
_LEAST_DRIFT = 1e3
#: The products that the scaling may cost.
_MOST_PRODUCTS = 1000


def drifts(matrix: Explicit) -> bool:
    """Tell from the last entries of some rows, and their mirror images, whether the scales change steadily."""
    n = matrix.shape[0]
    rows = np.arange(0, n, n // _SAMPLES + 1)
    if isinstance(matrix, np.ndarray):
        columns = n - 1 - (matrix[rows, ::-1] != 0).argmax(axis=1)
    else:
        rows = rows[matrix.indptr[rows + 1] > matrix.indptr[rows]]
        columns = matrix.indices[matrix.indptr[rows + 1] - 1].astype(np.intp)
    both = matrix[np.append(rows, columns), np.append(columns, rows)] if len(rows) else np.zeros(0)
    upper, lower = abs(np.asarray(both, np.result_type(both.dtype, float))).reshape(2, -1)
    paired = (columns != rows) & (upper != 0) & (lower != 0)
    if np.count_nonzero(paired) < _SIGNIFICANT:
        return False
    rises = (np.log(upper[paired]) - np.log(lower[paired])) / 2
    runs = (columns - rows)[paired].astype(float)
    slope = rises @ runs / (runs @ runs)
    error = np.linalg.norm((rises - slope * runs) * runs) / (runs @ runs)
    return bool(abs(slope) > max(math.log(_LEAST_DRIFT) / n, _SIGNIFICANT * error))


def symmetrizing(matrix: Explicit) -> Scaling:
    """Return the scaling under which mirror entries are as alike in size as they can be, if that is any gain.

    It is a least-squares problem for the logarithms, so the result does not depend on the units that A came in,
    however gradually those change. Osborne's iteration would take thousands of sweeps for that.
    """
    sizes = sp.csr_array(magnitudes(matrix), dtype=float, copy=True)
    sizes.sum_duplicates()
    sizes.eliminate_zeros()
    paired = sizes.astype(bool).multiply(sizes.T.astype(bool)).astype(float).tocsr()
    logarithms = sizes.multiply(paired).tocsr()
    logarithms.data = np.log2(logarithms.data)
    right = (logarithms.sum(axis=1) - logarithms.sum(axis=0)) / 2
    # The small shift settles the constant that is free in each component of the graph.
    laplacian = sp.csr_array(sp.diags_array(paired.sum(axis=1) + 1e-12 * paired.sum(axis=1).max(initial=1)) - paired)
    traits = Traits(laplacian)
    factorizer = Factorizer(laplacian)
    forecast = factorizer.forecast(solves=1)
    if forecast.fits and forecast.time(1) < _MOST_PRODUCTS * (traits.product_time + traits.step_time(0)):
        exponents = factorizer.factorize(solves=1)(right)
    else:
        exponents = cg(laplacian, right, rtol=1e-8, maxiter=_MOST_PRODUCTS)[0]
    scaling = Scaling.nearest(exponents, matrix)
    is_gain = scaling.spread >= LEAST_GAIN and scaling.matrix(sizes).sum() <= 2 * sizes.sum()
    return scaling if is_gain else Scaling()
