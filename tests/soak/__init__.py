"""Random problems on both sides of every switch in the plans, held against dense references and SciPy."""
