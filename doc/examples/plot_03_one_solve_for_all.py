"""
One call for any sparse system
==============================

Water seeps through a block of rock whose permeability spans six decades. `~scipy_sketch.sspsolve` starts with the
diagonal, sees from its first steps that this would be slow, and builds a multigrid hierarchy. Refinement then takes
it to the accuracy of a factorization, in a small fraction of the time.
"""

import functools

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

from scipy_sketch import History, sspsolve

side = 36
noise = gaussian_filter(np.random.default_rng(0).standard_normal(3 * (side,)), 2).ravel()
resistance = 10 ** (6 * (noise - noise.min()) / np.ptp(noise))
inlet, outlet = (np.arange(side**3) % side == layer for layer in (0, side - 1))

A = sp.diags_array(2 * (inlet | outlet) / resistance)
difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
for axis in range(3):
    factors = [difference if each == axis else sp.eye_array(side) for each in range(3)]
    gradient = functools.reduce(lambda left, right: sp.kron(left, right, "csr"), factors)
    A = A + gradient.T @ sp.diags_array(2 / (abs(gradient) @ resistance)) @ gradient

history = History()
pressure = sspsolve(A.tocsr(), 2 * inlet / resistance, monitor=history)
print(history.plan)
print(f"backward error {history.residuals[-1]:.0e}")

# %%
# The same call on other matrices makes other choices.

line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
plate = sp.kronsum(line, line, format="csr")
for name, shift in (("a short time step", -1.0), ("damped waves", 0.3 + 0.01j)):
    other = History()
    sspsolve(plate - shift * sp.eye_array(150**2), np.ones(150**2), monitor=other)
    print(f"{name}: {other.plan}")

# %%
# The residual falls slowly under the diagonal, and fast once the hierarchy is there.

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
history.plot(left)
fig.colorbar(right.imshow(pressure.reshape(3 * (side,))[side // 2]), label="pressure in the middle plane")
plt.show()
