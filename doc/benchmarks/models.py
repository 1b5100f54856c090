"""Problems from several fields, beside those that the tests share."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from problems import gaussian, tridiagonal
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph


def csr(matrix: Any) -> Any:
    """Return CSR with the narrow indices that SciPy's constructors give to most users."""
    matrix = sp.csr_array(matrix)
    matrix.eliminate_zeros()
    return sp.csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)


class Counted(spla.LinearOperator):
    """A matrix as an opaque operator that counts its products."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.products = matrix, 0

    def _matvec(self, x: Any) -> Any:
        self.products += 1
        return self.matrix @ x

    def _rmatvec(self, x: Any) -> Any:
        self.products += 1
        return self.matrix.conj().T @ x


def laplacian(*shape: int) -> Any:
    """Second differences on a box."""
    return csr(functools.reduce(sp.kronsum, map(tridiagonal, shape)))


def cloud(n: int, dimension: int = 3) -> Any:
    """Random points in a box with unequal sides."""
    return np.random.default_rng(0).random((n, dimension)) * 1.3 ** np.arange(dimension)


def graph_laplacian(n: int) -> Any:
    """The normalized Laplacian of twelve nearest neighbours in a cloud."""
    links = kneighbors_graph(cloud(n), 12)
    return csr(sp.csgraph.laplacian(links + links.T, normed=True))


def random_walk(n: int) -> Any:
    """A walk on those neighbours, which is reversible."""
    links = kneighbors_graph(cloud(n), 12)
    return csr(sp.diags_array(1 / ((links + links.T) @ np.ones(n))) @ (links + links.T))


def covariance(n: int) -> Any:
    """A dense exponential kernel on a cloud."""
    return np.exp(-cdist(cloud(n), cloud(n)))


def double_well(n: int) -> Any:
    """A quantum particle on a line."""
    x, step = np.linspace(-6, 6, n, retstep=True)
    return csr(tridiagonal(n) / step**2 + sp.diags_array((x**2 - 2) ** 2 + 0.3 * x))


def ising(spins: int) -> Any:
    """An open chain in a tilted field, of order 2**spins."""

    def on_sites(first: int, *factors: Any) -> Any:
        ends = sp.eye_array(2**first), sp.eye_array(2 ** (spins - first - len(factors)))
        return functools.reduce(functools.partial(sp.kron, format="csr"), [ends[0], *factors, ends[1]])

    x, z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
    bonds = sum(on_sites(site, z, z) for site in range(spins - 1))
    return csr(-bonds - sum(on_sites(site, 0.9 * x + 0.3 * z) for site in range(spins)))


def brusselator(points: int) -> Any:
    """The Jacobian of a reaction-diffusion system on a rectangle, near the onset of oscillations."""
    spread = laplacian(points, points + 3) * (points / 8) ** 2
    reaction = sp.kron([[4.45, 4], [-5.45, -4]], sp.eye_array(spread.shape[0]))
    return csr(reaction - sp.kron(np.diag([2.0, 1.0]), spread))


def web_graph(n: int) -> Any:
    """Ten links from each page, mostly to popular ones."""
    targets = (n * np.random.default_rng(0).random(10 * n) ** 3).astype(int)
    return csr(sp.coo_array((np.ones(10 * n), (targets, np.arange(10 * n) // 10)), (n, n)))


def birth_and_death(states: int) -> Any:
    """The master equation of two species that are made at a steady rate and decay, of order states²."""
    births, deaths = np.full(states - 1, states / 3), np.arange(1.0, states)
    one = tridiagonal(states, births, -np.append(births, 0) - np.append(0, deaths), deaths)
    return csr(sp.kronsum(one, 0.6 * one))


def ratings(users: int, items: int, each: int) -> Any:
    """Stars given mostly to popular items, by users of thirty tastes."""
    rng = np.random.default_rng(0)
    who = np.arange(users * each) // each
    what = ((items * rng.random(len(who)) ** 4).astype(int) + who % 30 * (items // 90)) % items
    return csr(sp.coo_array((rng.integers(1, 6, len(who)).astype(float), (who, what)), (users, items)))


def measurements(rows: int, columns: int) -> Any:
    """Dense data whose variances fall as a power."""
    return gaussian((rows, columns)) * np.arange(1.0, columns + 1) ** -0.5


def centred(matrix: Any) -> Any:
    """A sparse matrix less its column means, as an operator."""
    means = matrix.mean(axis=0)[None]
    return spla.aslinearoperator(matrix) - spla.aslinearoperator(np.ones((matrix.shape[0], 1))) @ spla.aslinearoperator(
        means
    )


def blur(n: int) -> Any:
    """A varying medium plus a convolution, applied by FFT."""
    response, medium = 1 / (1 + (40 * np.fft.rfftfreq(n)) ** 2), 0.02 + np.linspace(0, 1, n) ** 2
    return spla.LinearOperator((n, n), lambda x: medium * x + np.fft.irfft(response * np.fft.rfft(x), n), dtype=float)


def stable(n: int, seed: int = 0) -> Any:
    """A dense matrix with its spectrum in the left half-plane."""
    return gaussian((n, n), seed=seed) - 1.5 * n**0.5 * np.eye(n)
