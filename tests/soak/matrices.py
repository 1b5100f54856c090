"""Families of matrices of about a given order, and slight ways to spoil them."""

import math

import numpy as np
import scipy.sparse as sp
from problems import path_laplacian, recirculating_flow, tridiagonal


def _sides(rng, n):
    rows = max(math.isqrt(n) - int(rng.integers(3)), 2)
    return rows, max(n // rows, 2)


def cube_sides(rng, n):
    return round(n ** (1 / 3)) + rng.integers(2, size=3)


def laplacian(weights):
    return sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights)


def links(rng, rows, columns, degree):
    count = int(degree * rows)
    places = rng.integers(rows, size=count), rng.integers(columns, size=count)
    return sp.csr_array((rng.uniform(0.5, 1, count), places), shape=(rows, columns))


def membrane(rng, n):
    return sp.csr_array(sp.kronsum(*map(tridiagonal, _sides(rng, n))))


def insulated(rng, n):
    return sp.csr_array(sp.kronsum(*(path_laplacian(np.ones(side - 1)) for side in _sides(rng, n))))


def hopping(rng, n):
    A = membrane(rng, n)
    return sp.csr_array(A - 4 * sp.eye_array(A.shape[0]))


def disordered(rng, n):
    A = membrane(rng, n)
    return sp.csr_array(A + sp.diags_array(rng.random(A.shape[0]) * rng.choice([1, 10])))


def string(rng, n):
    return sp.csr_array(path_laplacian(rng.uniform(1, 2, n - 1)) + sp.diags_array(np.linspace(0, 0.1, n) ** 2))


def network(rng, n):
    weights = links(rng, n, n, rng.choice([1.5, 4]))
    return laplacian(weights + weights.T)


def kernel(rng, n):
    points = rng.standard_normal((n, 4))
    return np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 2)


def flow(rng, n):
    return recirculating_flow(math.isqrt(n), rng.choice([0.1, 0.3])) / n


def wind(rng, n):
    speed = rng.choice([0.1, 0.5, 0.9])
    sides = zip(_sides(rng, n), (speed, speed / 2), strict=True)
    return sp.csr_array(sp.kronsum(*(tridiagonal(side, -1 - each, 2, -1 + each) for side, each in sides)))


def walk(rng, n):
    weights = links(rng, n, n, 4) + sp.eye_array(n, k=1) + sp.eye_array(n, k=1 - n)
    return laplacian(sp.diags_array(1 / weights.sum(axis=1)) @ weights)


def reversible(rng, n):
    A = network(rng, n)
    return similar(A, 10 ** rng.uniform(0, rng.choice([0.3, 2]), A.shape[0]))


def vibration(rng, n):
    K, damping = membrane(rng, n // 2), rng.choice([0, 0.02])
    eye = sp.eye_array(K.shape[0])
    return sp.block_array([[None, eye], [-K, -damping * (K + eye)]], format="csr")


def scattered(rng, n):
    A = links(rng, n, n, 5)
    A.data *= rng.standard_normal(A.nnz)
    return sp.csr_array(A + sp.diags_array(rng.standard_normal(n)))


HERMITIAN = (membrane, insulated, hopping, disordered, string, network, kernel)
GENERAL = (flow, walk, vibration, scattered)


def dense(A):
    return A.toarray() if sp.issparse(A) else A


def with_phases(rng, A):
    """Return a complex matrix that is unitarily similar."""
    return similar(A, np.exp(2j * np.pi * rng.random(A.shape[0])))


def similar(A, scales):
    B = sp.diags_array(scales) @ A @ sp.diags_array(1 / scales)
    return sp.csr_array(B) if sp.issparse(A) else B


def uneven_units(rng, n, decades):
    return 10.0 ** (decades * [rng.random(n), np.arange(n) >= n // 2][rng.integers(2)])


def rounded(rng, A, share):
    """Return the matrix with each entry changed by about a share of itself, which spoils a symmetry."""
    A = A.copy()
    values = A.data if sp.issparse(A) else A
    values *= 1 + share * rng.standard_normal(values.shape)
    return A
