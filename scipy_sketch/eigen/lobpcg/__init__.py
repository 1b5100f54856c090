"""SciPy's `lobpcg` on the block Davidson iteration."""
