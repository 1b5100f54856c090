"""Which eigenvalues are wanted, and in what order they are returned."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def best_first(values: NDArray[Any], which: str, real_problem: bool) -> NDArray[np.intp]:
    """Return the indices of the values from most to least wanted. Ties break the same way for every k."""
    if which == "BE":
        ascending = np.argsort(values.real, kind="stable")
        return np.column_stack([ascending[::-1], ascending]).ravel()[: len(values)]
    imaginary = abs(values.imag) if real_problem else values.imag
    measure = {"M": abs(values), "R": values.real, "A": values.real, "I": imaginary}[which[1]]
    return np.lexsort((-values.imag, -values.real, -abs(values), -measure if which[0] == "L" else measure))


def hermitian_order(values: NDArray[Any], which: str, with_vectors: bool, shifted: bool) -> NDArray[np.intp]:
    """Return the order in which `scipy.sparse.linalg.eigsh` gives real eigenvalues."""
    keys = {"LM": abs(values), "SM": -abs(values), "SA": -values}
    return np.argsort(values if with_vectors or shifted else keys.get(which, values), kind="stable")
