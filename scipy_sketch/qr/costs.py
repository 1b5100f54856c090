"""Measured thresholds of QR and least squares."""

# QR and least squares: "factorizations".

#: Rows of the sketch for each column in a QR factorization, which keeps the condition number of Q near 2.
QR_SKETCH_ROWS_PER_COLUMN = 8
#: The columns that randomized Householder QR takes at once when it stands in for Cholesky QR.
QR_RESCUE_BLOCK = 32
#: A longer sketch spares steps of least squares: so many rows for each column, but at most this share of all.
LSTSQ_LEAST_ROWS_PER_COLUMN, LSTSQ_MOST_ROWS_PER_COLUMN, LSTSQ_MOST_SHARE_OF_ROWS = 4, 20, 1 / 8
#: A dense problem of up to this many entries stays in cache, and one QR factorization is over before threads start.
LSTSQ_MOST_SMALL_ENTRIES = 250_000
#: From this many columns, recursive panels of this width halve the time of Householder QR.
LSTSQ_REFLECTOR_BLOCK = 32
