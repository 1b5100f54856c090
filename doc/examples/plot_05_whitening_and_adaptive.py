"""
Whitening against the adaptive strategy
=======================================

A few outlying eigenvalues soon make a truncated basis ill-conditioned. Whitening then has to end its cycle
and loses the Krylov space. The adaptive strategy sees the trouble coming, projects fully at just those
steps, and converges as exact GMRES does.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from scipy_sketch import History, sgmres

n = 20_000
diagonal = np.append(np.linspace(0.002, 1, n - 12), np.geomspace(2, 200, 12))
A = sp.diags_array([diagonal, np.full(n - 1, 0.001)], offsets=[0, 1])
b = np.random.default_rng(0).standard_normal(n)

fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for orth, style in (("cgs2", "k--"), ("adaptive", "C0-"), ("whitening", "C3-")):
    history = History()
    sgmres(A, b, rtol=1e-8, restart=300, orth=orth, monitor=history)
    ax.semilogy(history.residuals, style, label=f"{orth}: {history.iterations} steps")
ax.set(xlabel="Krylov steps", ylabel="relative residual")
ax.legend()
plt.show()
