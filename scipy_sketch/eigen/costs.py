"""Measured thresholds of the eigensolvers."""

# Eigenproblems: "eigen" and "everyday".

#: From this order, Lanczos steps save more than the bookkeeping of partial reorthogonalization costs.
LANCZOS_PAYS_FROM = 3000
#: An iteration has stalled if this many restarts gain less than a digit.
STALLED_RESTARTS = 25
#: Inversion separates values only if they are this small beside the rest.
NEAR_ORIGIN = 0.1
#: The spread of the wanted eigenvalues of an inverse beyond which the largest drowns the others.
MOST_SPREAD_OF_INVERSE = 1e3
