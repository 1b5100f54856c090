"""
Swap one import
===============

The same call on a convection-diffusion problem. SciPy's steps get dearer as each cycle goes on, because
every new vector is orthogonalized against all earlier ones. Ours are fewer, since each applies a polynomial.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import gmres

from scipy_sketch import sgmres

line = sp.diags_array([-1.02, 2.0, -0.98], offsets=[-1, 0, 1], shape=(160, 160))
A = sp.kronsum(line, line, format="csr")
b = np.ones(A.shape[0])


def trace(solver):
    log, start = [], time.perf_counter()

    def note(residual):
        log.append((time.perf_counter() - start, residual))

    solver(A, b, rtol=1e-8, restart=200, callback=note, callback_type="pr_norm")
    return np.transpose(log)


fig, (by_step, by_time) = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for name, solver in (("SciPy gmres", gmres), ("sgmres", sgmres)):
    seconds, residuals = trace(solver)
    by_step.semilogy(residuals, label=name)
    by_time.semilogy(seconds, residuals)
by_step.set(xlabel="steps", ylabel="relative residual")
by_time.set(xlabel="seconds")
by_step.legend()
plt.show()
