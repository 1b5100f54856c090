"""
Stability of CGS, RGS and RHQR
==============================

Orthogonality of the leading columns of Q in single precision: true for classical Gram-Schmidt, of the
sketch for the randomized methods. On the harder matrix, which is numerically singular, only randomized
Householder QR holds; computing the sketches in double precision lets RGS last a little longer.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg as la

from scipy_sketch import SparseSign, sqr

n, m = 10_000, 150
rng = np.random.default_rng(0)
U, V = (la.qr(rng.standard_normal((rows, m)), mode="economic")[0] for rows in (n, m))
sketch = SparseSign(8 * m, n, rng=1)
runs = {
    "CGS": ("cgs", False),
    "RGS": ("rgs", False),
    "RGS, mixed precision": ("rgs", True),
    "RHQR": ("rhqr", False),
}
columns = np.arange(2, m + 1, 4)

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, digits in zip(axes, (2, 4), strict=True):
    W = (U * np.logspace(digits, -digits, m) @ V).astype(np.float32)
    for name, (method, mixed) in runs.items():
        with warnings.catch_warnings(action="ignore", category=la.LinAlgWarning):
            Q = sqr(W, method=method, sketch=sketch, mixed_precision=mixed)[0].astype(float)
        Q = Q if method == "cgs" else sketch @ Q
        defect = Q.T @ Q - np.eye(m)
        ax.semilogy(columns, [la.norm(defect[:k, :k], 2) for k in columns], label=name)
    ax.set(xlabel="columns", title=f"singular values from 1e{digits} to 1e-{digits}")
axes[0].set_ylabel("loss of orthogonality")
axes[0].legend()
plt.show()
