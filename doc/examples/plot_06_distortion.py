"""
How much a sketch distorts
==========================

The most and the least that a sketch stretches any vector of a 50-dimensional subspace. Four rows for each
dimension keep lengths within about a half. Coordinate vectors are the hard case: with one nonzero in each
column, two of them collide and the sketch loses rank.
"""

import functools

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg as la

from scipy_sketch import SRHT, Gaussian, SparseSign

n, k = 8000, 50
rng = np.random.default_rng(0)
subspaces = {
    "random subspace": la.orth(rng.standard_normal((n, k))),
    "coordinate subspace": rng.permutation(np.eye(n, k)),
}
kinds = {
    "Gaussian": Gaussian,
    "SRHT": SRHT,
    "sparse sign": SparseSign,
    "sparse sign, 1 nonzero": functools.partial(SparseSign, nonzeros=1),
}
ratios = np.array([1.5, 2, 3, 4, 6, 8, 12, 16])

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, (title, basis) in zip(axes, subspaces.items(), strict=True):
    for index, (name, kind) in enumerate(kinds.items()):
        stretch = np.array([la.svdvals(kind(int(ratio * k), n, rng=rng) @ basis) for ratio in ratios])
        ax.plot(ratios, stretch[:, 0], f"C{index}.-", label=name)
        ax.plot(ratios, stretch[:, -1], f"C{index}.-")
    ax.axhline(1, color="gray", linewidth=0.5)
    ax.set(title=title, xlabel="rows for each dimension")
axes[0].set_ylabel("extreme singular values")
axes[0].legend()
plt.show()
