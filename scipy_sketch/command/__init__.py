"""The command that races our solvers against SciPy's on a user's file."""
