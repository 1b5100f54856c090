"""Polynomials in the operator that set the wanted eigenvalues apart, at the cost of more products in a step."""
