"""Measured thresholds of the eigensolvers."""

# Eigenproblems: "eigen" and "everyday". Times count stored entries of a sparse product.

#: Up to these orders dense LAPACK beats an iteration for a few pairs, of a Hermitian matrix and of any other.
MOST_ROWS_FOR_EIGH, MOST_ROWS_FOR_EIG = 200, 100
#: It does too if the order is at most this many times k, since the basis is then nearly a dense matrix itself.
ROWS_PER_PAIR_FOR_LAPACK = 5
#: With this many rows for each pair, inverse iteration gives the vectors faster than LAPACK gives all.
ROWS_PER_PAIR_FOR_INVERSE_ITERATION = 8
#: The time of LAPACK over the square and the cube of the order, for a Hermitian matrix and any other.
EIGH_TIME, EIG_TIME = (200, 0.3), (1200, 5.0)
#: Up to this order LAPACK relieves an iteration that has taken about as long as it would.
MOST_ROWS_RELIEVED = 600
#: The copies and workspace that LAPACK may take, for each entry.
LAPACK_BYTES_PER_ENTRY = 96
#: A ``maxiter`` that allows fewer steps than this many times the order does not allow the work of LAPACK either.
STEPS_PER_ROW_OF_LAPACK = 4

#: From this many entries in a basis, partial reorthogonalization saves more than its bookkeeping costs.
LANCZOS_PAYS_FROM = 150_000
#: Up to this order, holding BLAS between the products of an operator costs more than its idle threads do.
MOST_ROWS_WITH_FREE_BLAS = 10_000
#: From this order, a dense product is bound by memory, so that reading one triangle halves its time.
TRIANGLE_PAYS_FROM = 500
#: A default basis may have this many vectors more than SciPy's. Beyond, the products saved level off.
EXTRA_EIGEN_VECTORS = 24
#: With cheap products it starts with these, and gains as many after every so many restarts, as on crowded spectra.
FIRST_EXTRA_VECTORS = 10
RESTARTS_BEFORE_GROWING = 6

#: The time in the interpreter of a product, and of a Hermitian and a general step with its share of a restart.
EIGEN_PRODUCT_OVERHEAD, HERMITIAN_STEP_OVERHEAD, GENERAL_STEP_OVERHEAD = 6_000, 45_000, 80_000
#: The time for each row of a step, and for each entry of the basis in a Lanczos step and in a full one.
EIGEN_STEP_PER_ROW, LANCZOS_STEP_PER_ENTRY, FULL_STEP_PER_ENTRY = 6, 0.3, 1.0
#: The time of a look at the Ritz pairs, in steps of the interpreter, and the steps between looks for a dear product.
STEPS_PER_LOOK, LEAST_STRIDE = 10, 2

#: From this many entries in a basis, a probe gains more from a shorter one than the restart costs.
SHRINKING_PAYS_FROM = 60_000

#: The logarithm of the height of a Chebyshev filter at the best value: higher ones waste products.
FILTER_HEIGHT = 3.5
#: Filters of lower degree save too little, and those of higher degree nothing more.
LEAST_FILTER_DEGREE, MOST_FILTER_DEGREE = 5, 101
#: The degree is at most this power of 1 / eps, as the rounding errors of the recurrence grow with its square.
FILTER_DIGITS_SHARE = 0.2
#: A better filter is worth a new start while this share of the digits is still lacking.
LACKING_WORTH_A_NEW_FILTER = 0.75
#: The products of a power may take this many times the rest of a step. More cost more than the steps that they save.
POWER_PER_STEP_TIME = 1.5
#: A filtered iteration takes this many times the products of a plain one that needs few restarts.
FILTER_WASTE = 1.3
#: It takes at least this many steps beside two for each pair, and its setup the time of this many products.
LEAST_FILTERED_STEPS, FILTER_SETUP_PRODUCTS = 30, 40
#: A plain iteration that needs this many restarts loses more products to them than a filter wastes.
SLOW_RESTARTS = 12
#: A GMRES polynomial must keep this share of its peak over the wanted values, or it mixes too many others in.
LEAST_PEAK_LEVEL = 0.02
#: A ``maxiter`` under this leaves no restarts for a new start with a filter.
LEAST_RESTARTS_FOR_FILTER = 30

#: Inversion separates values only if they are this small beside the rest.
NEAR_ORIGIN = 0.25
#: Factors that nobody asked for may take the memory of this many vectors, if they only save time.
VECTORS_FOR_UNASKED_FACTORS = 24
#: Solves that an inverse takes for each pair and in all, if its shift is close to them.
SOLVES_PER_PAIR, LEAST_SOLVES = 4, 30
#: Rows this much heavier than the median one are penalties, which cost a plain iteration as many digits.
PENALTY_FROM = 1e5
#: The spread of the wanted eigenvalues of an inverse beyond which the largest drowns the others.
MOST_SPREAD_OF_INVERSE = 1e3
