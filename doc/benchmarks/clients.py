"""Whole calls of other libraries, with and without `patch_scipy`."""

from collections.abc import Callable, Iterator
from typing import Any

import models
import networkx as nx
import numpy as np
import skfem
from measuring import race
from problems import relative_error
from skfem.models import laplace, mass
from sklearn.cluster import SpectralClustering
from sklearn.decomposition import KernelPCA, TruncatedSVD
from sklearn.manifold import SpectralEmbedding
from sklearn.metrics import adjusted_rand_score

import scipy_sketch as ss

HEADER = ["Call", "Plain (s)", "Patched (s)", "Ratio"]


def modal_analysis() -> Any:
    """Assemble quadratic triangles on an L-shaped membrane, and find its ten lowest modes."""
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(6), skfem.ElementTriP2())
    system = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    return skfem.solve(*system, solver=skfem.solver_eigen_scipy_sym(k=10, sigma=0.0))[0]


def whole_calls() -> Iterator[list[str]]:
    """Yield a row for each client. The patch is made outside the timed calls, as a program makes it once."""
    points, stars, graph = (
        models.cloud(12_000),
        models.ratings(40_000, 10_000, 40),
        nx.barabasi_albert_graph(30_000, 4, 0),
    )
    clustering = SpectralClustering(8, affinity="nearest_neighbors", assign_labels="cluster_qr", random_state=0)
    kernel = KernelPCA(10, kernel="rbf", eigen_solver="arpack", random_state=0)
    calls: dict[str, Callable[[], Any]] = {
        "SpectralEmbedding, 12,000 points": lambda: SpectralEmbedding(4, n_neighbors=12, random_state=0).fit_transform(
            points
        ),
        "SpectralClustering, 12,000 points": lambda: clustering.fit_predict(points),
        "TruncatedSVD, 40,000 x 10,000, k = 40": lambda: (
            TruncatedSVD(40, algorithm="arpack").fit(stars).singular_values_
        ),
        "KernelPCA, 3,000 points": lambda: kernel.fit(points[:3000]).eigenvalues_,
        "eigenvector_centrality_numpy, 30,000 nodes": lambda: np.array(
            [*nx.eigenvector_centrality_numpy(graph).values()]
        ),
        "scikit-fem modal analysis, n = 48,641": modal_analysis,
    }
    for name, call in calls.items():
        plain, patched = [], []
        for _ in range(3):
            plain += race(call, budget=0.5)
            with ss.patch_scipy("sklearn", "networkx", "skfem"):
                patched += race(call, budget=0.5)
        (before, expected), (after, got) = (min(runs, key=lambda run: run[0]) for runs in (plain, patched))
        error = 1 - adjusted_rand_score(got, expected) if "Clustering" in name else relative_error(got, expected)
        if not error < 1e-7:
            raise AssertionError(f"{name}: the answers differ by {error:.1e}")
        yield [name, f"{before:.3g}", f"{after:.3g}", f"{before / after:.2f}"]
