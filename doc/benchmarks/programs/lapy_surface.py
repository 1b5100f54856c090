"""LaPy: 40 Laplace-Beltrami values and geodesic distances on a wavy sheet of 22,500 vertices."""

import numpy as np
from lapy import Solver, TriaMesh, diffgeo, heat
from scipy.spatial import Delaunay

plane = np.random.default_rng(0).uniform(0, 0.5, (22_500, 2)) + np.argwhere(np.ones((150, 150)))
heights = 8 * np.sin(plane[:, 0] / 17) * np.cos(plane[:, 1] / 23)
sheet = TriaMesh(np.column_stack([plane, heights]) / 150, Delaunay(plane).simplices)
values = Solver(sheet).eigs(k=40)[0]
print(values[1], values[-1], diffgeo.compute_geodesic_f(sheet, heat.diffusion(sheet, [0], m=30)).max())
