"""scikit-fem: heat conduction and six modes of a 3-D block, with 22,599 unknowns."""

import numpy as np
import skfem
from skfem.models import laplace, mass, unit_load

mesh = skfem.MeshTet.init_tensor(np.linspace(0, 1.4, 33), np.linspace(0, 1.2, 29), np.linspace(0, 1, 29))
basis = skfem.Basis(mesh, skfem.ElementTetP1())
K, walls = laplace.assemble(basis), basis.get_dofs()
heat = skfem.solve(*skfem.condense(K, unit_load.assemble(basis), D=walls))
pencil = skfem.condense(K, mass.assemble(basis), D=walls)
print(heat.max(), *skfem.solve(*pencil, solver=skfem.solver_eigen_scipy_sym(k=6, sigma=0.0))[0])
