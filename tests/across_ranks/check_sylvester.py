"""Matrix equations across ranks."""

from problems import drift, gaussian, sylvester_residual
from ranks import ROWS, WORLD, A, D, N, own, spread, whole

import scipy_sketch as ss


def check_equations():
    B, C1, C2 = drift(200, complex), gaussian((N, 2)), gaussian((200, 2))
    X = ss.ssolve_sylvester(D, spread(B), (C1[ROWS], C2[own(200)]), orth="rgs", comm=WORLD)
    assert sylvester_residual(A, B, C1, C2, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8
    X = ss.ssolve_continuous_lyapunov(D, (C1[ROWS], C1[ROWS]), comm=WORLD)
    assert sylvester_residual(A, A.T, C1, C1, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8
