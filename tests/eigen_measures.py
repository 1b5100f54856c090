"""How far eigenpairs are from right."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from scipy_sketch import seigs, seigsh

both = pytest.mark.parametrize("solver", [seigs, seigsh])


def mismatch(got, expected):
    distances = abs(np.subtract.outer(got, expected))
    assert len(got) == len(expected)
    return distances[linear_sum_assignment(distances)].max()


def orthogonality(v, M=None):
    return abs(v.conj().T @ (v if M is None else M @ v) - np.eye(v.shape[1])).max()


def residual(A, w, v, M=None):
    return la.norm(A @ v - (v if M is None else M @ v) * w, axis=0).max()
