"""The command that races `sgmres` against SciPy."""
