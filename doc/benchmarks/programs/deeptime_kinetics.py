"""deeptime: time scales, slow processes and a committor of a reversible chain with 8,000 states."""

import numpy as np
import scipy.sparse as sp
from deeptime.markov.tools import analysis

places = np.argwhere(np.ones((100, 80)))
energy = 2 * np.cos(places[:, 0] / 7) + np.sin(places[:, 1] / 9) + places[:, 0] / 90
paths = [sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n)) for n in (80, 100)]
rows, columns = sp.kronsum(*paths).nonzero()
moves = sp.csr_matrix((0.25 / (1 + np.exp(energy[columns] - energy[rows])), (rows, columns)))
chain = sp.csr_matrix(moves + sp.diags(1 - moves @ np.ones(8000)))
analysis.eigenvectors(chain, k=4)
print(*analysis.timescales(chain, k=5)[1:], analysis.stationary_distribution(chain).max())
print(analysis.committor(chain, [0], [7999]).mean())
