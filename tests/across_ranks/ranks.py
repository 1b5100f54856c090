"""The layout of rows, and a matrix, that the checks across ranks share."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from problems import drift, gaussian

import scipy_sketch as ss

WORLD = MPI.COMM_WORLD
LAST = WORLD.rank == WORLD.size - 1


class Counting(MPI.Intracomm):
    reductions = 0

    def Allreduce(self, *arguments):
        self.reductions += 1
        super().Allreduce(*arguments)


def own(n):
    """Uneven blocks; of three, the first is shorter than a basis and the second is empty."""
    edges = {1: [0, n], 2: [0, n // 3, n], 3: [0, 5, 5, n]}[WORLD.size]
    return slice(edges[WORLD.rank], edges[WORLD.rank + 1])


def spread(matrix):
    return ss.DistributedMatrix(sp.csr_array(matrix)[own(matrix.shape[0])], WORLD)


def whole(local):
    return np.concatenate(WORLD.allgather(local))


N = 600
ROWS, b = own(N), gaussian(N)
A = drift(N, diagonal=2.6) + sp.csr_array(([6, 4, 0.3, -0.2], ([0, 300, 2, N - 1], [0, 300, N - 2, 1])), (N, N))
D = spread(A)
