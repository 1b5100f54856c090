"""A program that knows only SciPy: the lowest modes of a drum. Run it with ``python -m scipy_sketch.run``."""

import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

points = 100
line = (points + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(points, points))
squares = eigsh(sp.kronsum(line, line, format="csr"), k=4, which="SA", return_eigenvectors=False)
print("Angular frequencies of the unit square:", *sorted((squares**0.5).round(3)))
