"""scikit-learn: a spectral embedding of 12,000 points, and a truncated SVD of 40,000 x 10,000."""

import numpy as np
import scipy.sparse as sp
from sklearn.decomposition import TruncatedSVD
from sklearn.manifold import SpectralEmbedding

rng = np.random.default_rng(0)
points = rng.random((12_000, 3)) * [1.7, 1.3, 1]
embedding = SpectralEmbedding(4, n_neighbors=12, random_state=0).fit_transform(points)
words = (10_000 * rng.random(1_200_000) ** 3).astype(np.int32)
counts = sp.csr_array((np.ones(len(words)), (np.arange(len(words), dtype=np.int32) // 30, words)))
print(abs(embedding).max(), TruncatedSVD(40, algorithm="arpack", random_state=0).fit(counts).singular_values_.min())
