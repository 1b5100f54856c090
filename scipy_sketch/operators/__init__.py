"""Products, inverses, scalings and polynomials of the matrices that callers pass."""
