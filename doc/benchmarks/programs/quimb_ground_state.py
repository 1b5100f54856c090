"""quimb: DMRG for an anisotropic chain of 36 spins."""

import quimb
import quimb.tensor as tensor

quimb.seed_rand(1)
sweeps = tensor.DMRG2(tensor.MPO_ham_heis(36, j=(1, 1, 0.7)), bond_dims=[8, 16, 32, 48], cutoffs=1e-9)
sweeps.solve(tol=1e-6)
print(float(sweeps.energy))
