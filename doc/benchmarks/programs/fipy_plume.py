"""FiPy: a plume on 160 x 80 cells, 12 steps each by LU and by GMRES."""

import os

os.environ["FIPY_SOLVERS"] = "scipy"
import fipy

mesh = fipy.Grid2D(nx=160, ny=80, Lx=2.0, Ly=1.0)
x, y = mesh.cellCenters
source = fipy.CellVariable(mesh=mesh, value=1.0) * ((x - 0.3) ** 2 + (y - 0.5) ** 2 < 0.01)
plume = fipy.CellVariable(mesh=mesh)
plume.constrain(0.0, mesh.exteriorFaces)
transport = fipy.TransientTerm() + fipy.PowerLawConvectionTerm((0.8, 0.1)) == fipy.DiffusionTerm(0.03) + source
for solver in (fipy.LinearLUSolver(), fipy.LinearGMRESSolver(tolerance=1e-8)):
    for _ in range(12):
        transport.solve(plume, solver=solver, dt=0.04)
print(plume.value.sum(), plume.value.max())
