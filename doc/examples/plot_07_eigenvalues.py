"""
Randomized Krylov-Schur against ARPACK
======================================

The eigenvalue experiment of de Damas, Grigori, Simunec and Timsit: the 40 smallest eigenvalues of a
tridiagonal matrix with a harmonic diagonal and noise beside it. The sketch changes neither the convergence
nor the answer.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigs

from scipy_sketch import History, seigs

n = 40_000
below, above = np.random.default_rng(0).standard_normal((2, n - 1)) / 100
A = sp.diags_array([below, 1 + 1 / np.arange(1, n + 1) ** 2, above], offsets=[-1, 0, 1], format="csr")
options = {"k": 40, "ncv": 80, "which": "SM", "tol": 1e-10, "return_eigenvectors": False}

fig, (convergence, spectrum) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
start = time.perf_counter()
reference = eigs(A, **options)
spectrum.plot(np.sort(abs(reference)), "ko", fillstyle="none", label=f"ARPACK, {time.perf_counter() - start:.1f} s")
for orth, marker in (("cgs2", "x"), ("rgs", "+")):
    history, start = History(), time.perf_counter()
    values = seigs(A, orth=orth, monitor=history, **options)
    spectrum.plot(np.sort(abs(values)), marker, label=f"{orth}, {time.perf_counter() - start:.1f} s")
    history.plot(convergence, label=orth)
convergence.legend()
spectrum.set(xlabel="index", ylabel="magnitude of the eigenvalue")
spectrum.legend()
plt.show()
