"""What runs before SciPy is imported. This folder goes on the path of a child interpreter, so it holds one module."""
