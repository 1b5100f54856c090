"""
A wave packet meets a barrier
=============================

The Schrödinger equation on a line, at 300 times from one call. The matrix is skew-Hermitian, which the
default strategy notices: it runs the Lanczos recurrence, and each Krylov space serves many of the times.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from scipy_sketch import History, sexpm_multiply

x, step = np.linspace(-60, 60, 1500, retstep=True)
kinetic = sp.diags_array([-0.5, 1.0, -0.5], offsets=[-1, 0, 1], shape=(len(x), len(x))) / step**2
H = kinetic + sp.diags_array(2.0 * (abs(x) < 0.6))
packet = np.exp(-(((x + 30) / 6) ** 2) + 2j * x)

history = History()
psi = sexpm_multiply(-1j * H, packet, start=0, stop=35, num=300, monitor=history)
print(history)
print(f"drift of the norm: {np.ptp(np.linalg.norm(psi, axis=1)) / np.linalg.norm(packet):.0e}")

fig, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
image = ax.imshow(abs(psi), origin="lower", extent=(-60, 60, 0, 35), aspect="auto", cmap="magma")
ax.set(xlabel="position", ylabel="time")
fig.colorbar(image, label=r"$|\psi|$")
plt.show()
