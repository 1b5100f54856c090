"""
The modes that ARPACK drops
===========================

A cube has vibration modes in groups of three and six with one frequency. A Krylov space holds only one direction
of each group, so ARPACK finds the others only if rounding errors bring them in before it stops. When they do not,
it fills the list with higher modes and says nothing. `~scipy_sketch.seigsh` looks for further copies from a new
random vector before it returns.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from scipy_sketch import seigsh

points, k = 16, 17
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(points, points))
A = sp.kronsum(sp.kronsum(line, line), line, format="csr")
along_one_axis = 2 - 2 * np.cos(np.pi * np.arange(1, points + 1) / (points + 1))
exact = np.sort(np.add.outer(np.add.outer(along_one_axis, along_one_axis), along_one_axis), axis=None)[:k]

fig, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
modes = np.arange(1, k + 1)
ax.plot(modes, exact, "ko", fillstyle="none", markersize=10, label="exact")
for name, solver, marker in (("ARPACK", eigsh, "x"), ("seigsh", seigsh, ".")):
    values = solver(A, k, which="SA", tol=1e-6, v0=np.random.default_rng(0).standard_normal(points**3))[0]
    dropped = np.count_nonzero(values > exact[-1] + 1e-5)
    ax.plot(modes, values, marker, label=f"{name}: {dropped} of {k} modes dropped")
    print(f"{name} dropped {dropped} modes")
ax.set(xlabel="mode", ylabel="eigenvalue", xticks=modes)
ax.legend()
plt.show()
