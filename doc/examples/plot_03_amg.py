"""
Precondition with algebraic multigrid
=====================================

A pyamg hierarchy goes in as ``M``, on either side. With it the step count hardly depends on the grid, and
the solve is so short that the default strategy never draws a sketch.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyamg

from scipy_sketch import History, sgmres

fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for color, points in zip(("C0", "C1", "C2"), (50, 100, 200), strict=True):
    A = pyamg.gallery.poisson((points, points), format="csr")
    b = np.random.default_rng(0).standard_normal(points**2)
    multigrid = pyamg.smoothed_aggregation_solver(A).aspreconditioner()
    for M, style, name in ((multigrid, "-", "AMG"), (None, ":", "none")):
        history = History()
        sgmres(A, b, rtol=1e-10, M=M, side="right", accelerate=None, monitor=history)
        history.plot(ax, color=color, linestyle=style, label=f"{points} x {points}, {name}")
ax.set_xscale("log")
ax.legend()
plt.show()
