"""Measured thresholds of the truncated SVD."""

# Truncated SVD: "svd". Times are in nanoseconds on one core.

#: A step's time in the interpreter, for each stored entry of a sparse matrix, and for each byte of a dense one.
SVD_STEP_OVERHEAD, SVD_STEP_PER_ENTRY, SVD_STEP_PER_BYTE = 50_000, 3.0, 0.12
#: An opaque operator is taken to have this many entries in a row.
SVD_OPAQUE_ROW_ENTRIES = 100
#: Orthogonalization and restarts, for each entry of the basis in a step.
SVD_STEP_PER_BASIS_ENTRY = 0.8
#: The SVD of a small matrix takes this times its order squared.
SVD_LOOK_PER_SQUARE = 300
#: A Gram matrix: for each product of two dense entries and of two sparse ones, and for reading an entry.
GRAM_PER_DENSE_PRODUCT, GRAM_PER_SPARSE_PRODUCT, GRAM_PER_DENSE_ENTRY, GRAM_PER_SPARSE_ENTRY = 0.03, 3.0, 1.0, 40.0
#: Its leading eigenvectors take these times the cube and the square of its order.
GRAM_EIGH_PER_CUBE, GRAM_EIGH_PER_SQUARE = 0.09, 60
#: Below this many entries the Gram matrix saves a few milliseconds at most, so v0 or rng keeps its effect if given.
LEAST_ENTRIES_FOR_GRAM = 20_000
#: A bidiagonalization takes about this many steps for each triplet, and this many more.
SVD_STEPS_PER_TRIPLET, SVD_STEPS_BESIDES = 3, 30
#: Where the values fall fast it takes only this many more than k, and squares that fall by this factor are such.
SVD_LEAST_EXTRA_STEPS, SVD_STEEP_DECAY = 5, 1e-4
#: From this many entries, a pass over the right basis is shared among threads.
SVD_BASIS_ENTRIES_WORTH_SPLITTING = 1_000_000
#: LAPACK's SVD is over before a cycle for this many columns, and is the safest way to this many entries' smallest.
MOST_COLUMNS_FOR_DENSE_SVD, MOST_ENTRIES_FOR_DENSE_SVD = 40, 40_000
#: The SVD of a dense matrix takes as long as one step for every so many columns.
DENSE_SVD_COLUMNS_PER_STEP = 5
#: An operator of up to this many entries is written out once a search for its smallest values has cost as much.
MOST_ENTRIES_WRITTEN_OUT = 2**22
#: The default basis for each triplet, and its least room beyond them: restarts cost products, a longer one does not.
SVD_BASIS_PER_TRIPLET, SVD_LEAST_ROOM = 3, 30
#: The share of that room which a restart keeps.
SVD_SHARE_KEPT = 0.4
#: A filter starts anew, so it needs this many steps to be done and to be left, and this gain in time.
SVD_STEPS_BEFORE_FILTER, SVD_STEPS_WORTH_A_FILTER, SVD_FILTER_GAIN = 100, 300, 1.4
#: Beyond this degree, the products outweigh all else.
SVD_MOST_DEGREE = 10
#: Forecasting a factorization takes about this many steps' time, and one of its units this long.
SVD_STEPS_BEFORE_FORECAST, SVD_FORECAST_UNIT = 20, 1.5
#: A slow search for the smallest values stays slow, so factors may cost this times the steps so far.
SVD_INVERSE_ADVANCE = 4
