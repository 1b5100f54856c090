"""Names for the types that recur."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

#: This rank's part of a long vector.
Vector: TypeAlias = NDArray[Any]
#: Long vectors, as the rows of a 2-D array.
Rows: TypeAlias = NDArray[Any]
#: A short vector or a small dense matrix, the same on all ranks.
Small: TypeAlias = NDArray[Any]
#: Any other dense array.
Array: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
DType: TypeAlias = np.dtype[Any]

# SciPy and mpi4py have no types that a checker can follow, so to one these are no stricter than Any.
#: A SciPy sparse array.
Sparse: TypeAlias = sp.sparray
#: A dense or sparse array.
Explicit: TypeAlias = Any
#: An explicit matrix or an operator.
Matrix: TypeAlias = Any
#: A value of the option ``sketch``.
SketchChoice: TypeAlias = str | LinearOperator
#: Anything that `numpy.random.default_rng` takes.
Seed: TypeAlias = Any
#: An mpi4py communicator.
Comm: TypeAlias = Any
