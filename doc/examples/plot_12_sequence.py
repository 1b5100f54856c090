"""
A sequence of systems
=====================

Each implicit step of a flow solves a system much like the last. A `~scipy_sketch.RecycledSpace` carries
the directions in which GMRES converges most slowly from one solve to the next, so they are found only once.
The viscosity falls as time goes on; the solver notices that the matrix has changed.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from scipy_sketch import History, RecycledSpace, sgmres

points = 50
step = 1 / (points + 1)
second = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(points, points)) / step**2
first = sp.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(points, points)) / step
diffusion, convection = sp.kronsum(second, second), sp.kronsum(first, 0.5 * first)
sources = np.random.default_rng(0).standard_normal((10, points**2))

# %%
# The matrix is passed as an operator, as a matrix-free Jacobian would be, so the products are what counts.

products = {}
for label, space in (("each solve on its own", None), ("with a RecycledSpace", RecycledSpace())):
    state, products[label] = np.zeros(points**2), []
    for time, source in enumerate(sources):
        A = aslinearoperator(sp.eye_array(points**2) + 0.99**time * diffusion + convection)
        history = History()
        state, info = sgmres(A, state + source, rtol=1e-8, recycle=space, monitor=history)
        assert info == 0
        products[label].append(history.matvecs)
    print(f"{label}: {sum(products[label])} products; the last by {history.plan}")

# %%
# The first solve costs the same either way. The later ones include a product for each direction, which brings
# it up to date with the new matrix.

for label, counts in products.items():
    plt.plot(counts, "o-", label=label)
plt.ylim(bottom=0)
plt.xlabel("time step")
plt.ylabel("products with A")
plt.legend()
plt.show()
