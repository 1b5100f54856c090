"""
Model reduction by Lyapunov equations
=====================================

Balanced truncation of a heated plate with a draught and 10,000 unknowns. Both Gramians come as thin factors,
and a handful of states then reproduce the response from the heater to the sensor.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from scipy_sketch import ssolve_continuous_lyapunov

points = 100
line = sp.diags_array([1.04, -2.0, 0.96], offsets=[-1, 0, 1], shape=(points, points)) * points**2
A = sp.kronsum(line, line, format="csc")
x, y = np.indices((points, points)).reshape(2, -1, 1) / points
B, C = (1.0 * (np.hypot(x - centre, y - centre) < 0.15) for centre in (0.3, 0.6))


def gramian_factor(matrix, source):
    X = ssolve_continuous_lyapunov(matrix, (-source, source), rtol=1e-10)
    return X.right * np.sqrt(abs(np.vecdot(X.right.T, X.left.T)))


reachable, observable = gramian_factor(A, B), gramian_factor(A.T, C)
U, hankel, Vt = la.svd(observable.T @ reachable, full_matrices=False)

frequencies = np.geomspace(1, 1e4, 30)
full = np.array([C.T @ spsolve(1j * w * sp.eye_array(points**2, format="csc") - A, B) for w in frequencies]).ravel()

fig, (decay, response) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
decay.semilogy(np.arange(1, 16), hankel[:15], "o")
decay.set(xlabel="index", ylabel="Hankel singular value")
response.loglog(frequencies, abs(full), "k.", label="10,000 states")
for order in (2, 5, 10):
    left, right = (F / np.sqrt(hankel[:order]) for F in (observable @ U[:, :order], reachable @ Vt[:order].T))
    shifted = 1j * frequencies[:, None, None] * np.eye(order) - left.T @ (A @ right)
    response.loglog(
        frequencies, abs(C.T @ right @ np.linalg.solve(shifted, left.T @ B)).ravel(), label=f"{order} states"
    )
response.set(xlabel="frequency", ylabel="gain")
response.legend()
plt.show()
