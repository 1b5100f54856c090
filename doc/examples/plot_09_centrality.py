"""
Network centrality
==================

Total communicability, :math:`e^{\\beta A} \\mathbf{1}`, counts the walks from each node, the long ones with
less weight. On a network of nearby points it finds dense neighbourhoods that the degree only hints at.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from scipy_sketch import sfunm_multiply_krylov

n = 4000
points = np.random.default_rng(1).random((n, 2))
edges = KDTree(points).query_pairs(0.03, output_type="ndarray")
A = sp.coo_array((np.ones(len(edges)), edges.T), shape=(n, n))
A = A + A.T

scores = {
    "degree": A.sum(axis=1),
    "log of the total communicability": np.log10(sfunm_multiply_krylov("exp", A, np.ones(n), t=0.5, rtol=1e-10)),
}

fig, axes = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
for ax, (title, score) in zip(axes, scores.items(), strict=True):
    fig.colorbar(ax.scatter(*points.T, c=score, s=9))
    ax.set(title=title, aspect="equal", xticks=[], yticks=[])
plt.show()
