"""Matrix equations across ranks."""

import numpy as np
import pytest
import scipy.sparse as sp
from problems import drift, gaussian, sylvester_residual
from ranks import ROWS, WORLD, A, D, N, own, spread, whole

import scipy_sketch as ss


def check_equations_with_given_inverses():
    diagonal, C = np.geomspace(1, 1e5, N), gaussian((N, 1))
    stiff, history = sp.diags_array(diagonal, format="csr"), ss.History()
    options = {"a_inv": lambda x: x / diagonal[ROWS], "monitor": history, "comm": WORLD}
    X = ss.ssolve_continuous_lyapunov(spread(stiff), (C[ROWS], C[ROWS]), **options)
    assert sylvester_residual(stiff, stiff, C, C, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8
    assert "extended" in history.plan
    with pytest.raises(ValueError, match="one process"):
        ss.ssolve_continuous_lyapunov(D, (C[ROWS], C[ROWS]), space="rational", comm=WORLD)


def check_equations():
    B, C1, C2 = drift(200, complex), gaussian((N, 2)), gaussian((200, 2))
    X = ss.ssolve_sylvester(D, spread(B), (C1[ROWS], C2[own(200)]), orth="rgs", comm=WORLD)
    assert sylvester_residual(A, B, C1, C2, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8
    X = ss.ssolve_continuous_lyapunov(D, (C1[ROWS], C1[ROWS]), comm=WORLD)
    assert sylvester_residual(A, A.T, C1, C1, ss.LowRank(whole(X.left), whole(X.right))) <= 1e-8
