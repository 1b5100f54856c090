"""
Topics of a text collection by truncated SVD
============================================

Latent semantic analysis takes the leading singular triplets of a sparse matrix of word counts. The documents here
are drawn from eight topics, which show as eight values above the rest and as clusters of the left vectors. Principal
components need the columns centred, which an operator does without making the matrix dense.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, svds

from scipy_sketch import ssvds

documents, words, length, topics = 15_000, 6_000, 50, 8
rng = np.random.default_rng(0)
topic = rng.integers(topics, size=documents)
vocabularies = np.array([rng.permutation(words) for _ in range(topics)])
drawn = vocabularies[topic[:, None], rng.zipf(1.2, (documents, length)) % words]
X = sp.csr_array((np.ones(drawn.size), (np.arange(documents).repeat(length), drawn.ravel())), (documents, words))
X.data = np.log1p(X.data)

fig, (spectrum, scores) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for solver, style in ((svds, {"marker": "o", "fillstyle": "none"}), (ssvds, {"marker": "+"})):
    start = time.perf_counter()
    u, s, vh = solver(X, k=25)
    spectrum.plot(s[::-1], linestyle="", label=f"{solver.__name__}, {time.perf_counter() - start:.2f} s", **style)
spectrum.set(xlabel="index", ylabel="singular value")
spectrum.legend()

mean = X.mean(axis=0)
centred = LinearOperator(X.shape, lambda v: X @ v - mean @ v, lambda w: X.T @ w - mean * w.sum(), dtype=float)
u, s, vh = ssvds(centred, k=2)
scores.scatter(*(u * s).T[::-1], c=topic, s=2, cmap="tab10")
scores.set(xlabel="first principal component", ylabel="second principal component")
plt.show()
