"""
All modes of a solid up to a frequency
======================================

A steel bar is clamped at one end. Which of its modes lie below 8 kHz? With ``subset_by_value``,
`~scipy_sketch.seigsh` needs no guess of their number, and checks that it has them all. The bar is square, so its
bending modes come in pairs.
"""

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, BilinearForm, ElementHex1, ElementVector, MeshHex, condense
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

from scipy_sketch import seigsh

across = np.linspace(0, 0.04, 5)
basis = Basis(MeshHex.init_tensor(np.linspace(0, 0.5, 51), across, across), ElementVector(ElementHex1()), intorder=2)
stiffness = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
mass = BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)
K, M, _, free = condense(stiffness, mass, D=basis.get_dofs(lambda x: x[0] == 0))

squares, shapes = seigsh(K, M=M, subset_by_value=(0, (2 * np.pi * 8000) ** 2))
frequencies = np.sqrt(squares) / (2 * np.pi)
print(f"{len(frequencies)} modes:", *frequencies.round().astype(int))

fig, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
left.stem(np.arange(1, len(frequencies) + 1), frequencies)
left.set(xlabel="mode", ylabel="frequency (Hz)")
edge = basis.nodal_dofs[:, (basis.mesh.p[1:] == 0).all(axis=0)]
for mode in (0, 2, 5):
    displacement = basis.zeros()
    displacement[free] = shapes[:, mode]
    right.plot(basis.doflocs[0, edge[0]], np.linalg.norm(displacement[edge], axis=0), label=f"mode {mode + 1}")
right.set(xlabel="distance from the clamp (m)", ylabel="amplitude along an edge")
right.legend()
plt.show()
