"""scikit-network: spectral and SVD embeddings of 25,000 nodes in twelve communities."""

import numpy as np
import scipy.sparse as sp
from sknetwork.embedding import SVD, Spectral

rng = np.random.default_rng(2)
tails = rng.integers(25_000, size=200_000)
hops = rng.integers(1, 2000, size=200_000) * 12 + (rng.random(200_000) < 0.2) * rng.integers(12, size=200_000)
links = sp.csr_matrix((np.ones(200_000), (tails, (tails + hops) % 24_996)), shape=(25_000, 25_000))
print(*Spectral(12).fit(links + links.T).eigenvalues_[[0, -1]], SVD(12).fit(links).singular_values_.min())
