"""The cost model: every measured threshold. Only plan modules read it.

Each heading names the sections of ``doc/benchmarks/run.py`` that show the effect of the values under it.
"""

from typing import NamedTuple

# Memory. These are allowances, not measurements.

#: What a basis may take when the caller does not choose its length.
DEFAULT_BASIS_BYTES = 2**30

# Threads: "step", "linear" and "sizes". A load is a number of rows of a five-point stencil.

#: From this load, idle BLAS threads that spin cost more than holding them back does.
LOAD_WORTH_HOLDING_BLAS = 2_000
#: They do too in a basis of this many entries, however short its vectors are.
BASIS_WORTH_HOLDING_BLAS = 100_000
#: From this load heavy dense work is shared among threads, and from the next all work is.
LOAD_WORTH_SHARING, LOAD_WORTH_SPLITTING = 4_000, 40_000
#: Threads take turns with the interpreter, so t of them need t² times this load.
LOAD_PER_SQUARED_THREAD = 10_000
#: A pass over fewer entries than this is over before a second thread would wake.
ENTRIES_WORTH_A_THREAD = 400_000

# Storage of explicit matrices: "step" and "linear".

#: Another storage costs about this many products to set up.
PRODUCTS_BEFORE_REPACKING = 30
#: Up to this many rows, a dense product is over before SciPy has dispatched a sparse one.
MOST_ROWS_STORED_DENSE = 128
#: Storage by diagonals halves the time of a stencil's product, from this many rows and up to this many diagonals.
LEAST_ROWS_FOR_DIAGONALS, MOST_DIAGONALS = 2_000, 9

# Sketches and orthogonalization: "step", "linear" and "eigen". The unit is one entry read from the basis.

#: The rows of a sketch for each vector that it embeds, and in all.
SKETCH_ROWS_PER_VECTOR, LEAST_SKETCH_ROWS = 4, 64
#: A dense fold in front of a sketch pays if it shortens a vector by this factor.
FOLD_PAYS_FROM = 2.5
#: A basis of this many entries repays the recurrence that foresees its loss of orthogonality.
ENTRIES_WORTH_FORESEEING = 60_000
#: Sparing a pass over this many entries repays a projection on the last vectors alone.
ENTRIES_WORTH_A_LOCAL_PASS = 120_000
#: A cycle this short ends before a sketch has repaid its drawing.
SHORTEST_SKETCHED_CYCLE = 32
#: The passes over one vector that a change to a sketch costs, for each vector of the basis.
PASSES_TO_ADOPT_A_VECTOR = 50


class SketchedStep(NamedTuple):
    """A sketched step against an exact one."""

    #: Passes over the basis that it saves, and over the sketch of the basis that it adds.
    passes_saved: float
    passes_over_sketch: float
    #: Passes over one vector that it adds, and its time in the interpreter.
    passes_spent: float
    overhead: float


ADAPTIVE_STEP = SketchedStep(1.9, 4, 20, 750_000)
RANDOMIZED_STEP = SketchedStep(1, 6, 14, 1_500_000)

# Factorizations: "everyday", "eigen" and "equations". The unit is one stored entry in a sparse product.


class FactorWork(NamedTuple):
    """The time that a kind of factorization takes."""

    #: To factorize, for each row, each entry of the factors, and each floating-point operation.
    row: float
    entry: float
    operation: float
    #: To solve, for each row and each entry that is read.
    solve_row: float
    solve_entry: float


SUPERLU_WORK = FactorWork(600, 45, 0.14, 40, 1.6)
BAND_WORK = FactorWork(400, 10, 0.03, 25, 0.8)
DENSE_WORK = FactorWork(60, 6, 0.025, 20, 0.6)
TRIDIAGONAL_WORK = FactorWork(100, 0, 0, 12, 0)
#: The interpreter's time for one factorization with its check, and for one solve.
FACTORIZATION_OVERHEAD, SOLVE_OVERHEAD = 400_000, 4_000
#: Complex factors take this many times as long as real ones.
COMPLEX_FACTOR_SLOWDOWN = 2.2
#: An order that allows for any row exchange has this many times the fill of a symmetric one.
PIVOTING_FILL = 2.2
#: Up to this order a dense factorization is over before the structure has been analysed.
MOST_ROWS_FACTORIZED_DENSE = 150
#: A minimum-degree order leaves this much fill for each edge and each halving of the profile's width...
FILL_PER_EDGE_AND_LEVEL = 1.0
#: ...and this much for each squared width, which stands in for the largest separator.
FILL_PER_SQUARED_WIDTH = 12
#: Its operations, for each cubed width.
OPERATIONS_PER_CUBED_WIDTH = 18
#: SuperLU keeps indices with its entries, and grows its arrays by copying.
SUPERLU_BYTES_PER_INDEX, SUPERLU_HEADROOM = 4, 1.5
#: The forecast of the fill can be too high by this factor, so only what is further over the limit is refused.
FILL_UNCERTAINTY = 8
#: SuperLU's panels pay from this many operations for each entry of the factors.
OPERATIONS_WORTH_WIDE_PANELS = 150
NARROW_PANEL, WIDE_PANEL = 4, 16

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

# Linear systems: "linear", "rivals" and "everyday".

#: The steps of a default cycle, and for the plain method the rows that each of them asks for.
LONG_RESTART, ROWS_PER_STEP = 200, 20
#: From this many rows a long basis is fresh memory, which an easy solve does not repay.
LEAST_ROWS_STARTED_SHORT = 20_000
#: A sketch inflates the residual of a cycle by some 15%. Where a cycle gains less than this, that matters.
WEAK_CYCLE = 0.7
#: A Gram matrix of this many operations costs too little to be worth sparing.
CHEAP_GRAM_MATRIX = 3e8
#: A system of fewer rows, or a limit of fewer cycles, leaves too little time to repay any acceleration.
LEAST_ROWS_ACCELERATED, LEAST_CYCLES_ACCELERATED = 64, 10

#: In entries read from the basis: a stored entry of a sparse matrix, and the interpreter's time for a product.
SPARSE_ENTRY, PRODUCT_OVERHEAD = 4, 30_000
#: Likewise the rest of a typical step: its passes over one vector, and its time in the interpreter.
PASSES_IN_A_STEP, STEP_OVERHEAD = 100, 300_000
#: A polynomial pays until a product costs this many times the rest of a step. If one is demanded for an
#: opaque operator, that counts as the second figure.
DEAREST_PRODUCT, TYPICAL_PRODUCT = 2.0, 0.3
#: The steps that show the rate of convergence, and the steps that must remain for a polynomial to repay its fitting.
STEPS_THAT_SHOW_THE_RATE, STEPS_WORTH_A_POLYNOMIAL = 8, 40
#: A polynomial spends more products, and early forecasts are hopeful. So ``maxiter`` must leave this many times the
#: forecast, or so many cycles that restarts would lose more; and in any case this many cycles with the polynomial.
POLYNOMIAL_HEADROOM, AMPLE_CYCLES, LEAST_CYCLES_LEFT = 30, 90, 8
#: Forecasts are made at every so many steps.
STEPS_BETWEEN_FORECASTS = 4
#: Each degree costs this share of the products, and this many more to fit the polynomial and form an iterate.
SHARE_LOST_PER_DEGREE, PRODUCTS_PER_DEGREE = 0.03, 1.0
#: The bounds of the first degree.
LEAST_DEGREE, MOST_DEGREE = 4, 16
#: Single precision halves the time of a polynomial, from this many rows and up to this many entries in each, if
#: cycles are too short to gain more digits than it has. The copy of a wider stencil would exceed the memory.
LEAST_ROWS_IN_SINGLE, MOST_ROW_ENTRIES_IN_SINGLE, LONGEST_CYCLE_IN_SINGLE = 10_000, 7, 32
#: It has cost steps once a cycle misses its estimate by this share of the gain, unless only this much is left.
SHARE_LOST_IN_SINGLE, RESIDUAL_LEFT_IN_SINGLE = 0.1, 1e-3
#: If this many cycles remain, a further polynomial multiplies the degree by this, up to this many in all.
CYCLES_WORTH_A_RAISE, DEGREE_RAISE, MOST_POLYNOMIALS = 60, 4, 3
#: A cycle that multiplies the residual by more than this has stalled, and past this many products no degree will help.
STALLED_POLYNOMIAL, HOPELESS_CYCLE = 0.98, 1000
#: One that gains less than this is not worth comparing with a plain cycle.
FRUITLESS_POLYNOMIAL = 0.999

#: The directions that deflation keeps by default, and at most one for this many steps of a cycle.
DEFLATED_DIRECTIONS, STEPS_PER_DIRECTION = 40, 5
#: Those that fit beside a full basis in the documented memory, if the matrices are opaque and if one is repacked.
SPARE_DIRECTIONS, SPARE_DIRECTIONS_IF_EXPLICIT = 6, 3
#: It takes this many steps to find another direction, and a changed matrix gets one product for this many.
STEPS_TO_FIND_A_DIRECTION, STEPS_PER_REFRESHED_DIRECTION = 3, 4
#: With one matrix, this many solves improve the directions, and after that every one whose number is a power of two.
SOLVES_THAT_ALL_TEACH = 8
#: A ``maxiter`` that allows fewer products than this may be meant to just suffice for the plain method.
AMPLE_PRODUCTS = 4000
#: With cheap products, improving the directions takes as long as this many steps.
STEPS_WORTH_A_LESSON = 15
#: A method was rightly given up if the residual then fell by this factor.
GAIN_OF_A_GOOD_RETREAT = 0.01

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
#: The time of a step for each row, and for each entry of the basis.
EIGEN_STEP_PER_ROW, EIGEN_STEP_PER_ENTRY = 6, 1.0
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
#: Its shift is then moved to give this spread, and again if it lands on another eigenvalue, up to this often.
SPREAD_AFTER_A_MOVE, MOST_MOVES_OF_A_SHIFT = 100, 3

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

# Matrix functions: "functions" and "everyday". Times count the stored entries of a real sparse product.

#: Beyond these lengths of a basis, the dense work on the projected matrix outweighs that on the vectors.
LONGEST_EXPONENTIAL_BASIS, LONGEST_FUNCTION_CYCLE = 400, 300
#: The square of the length at which the two balance: a constant, and a multiple of the number of rows.
BALANCED_BASIS_SQUARED = 20_000, 3
#: With default cycles, this bounds the order of the stacked matrix that f is evaluated on.
FUNCTION_STEPS_PER_RESTART = 50
#: From this order of the stacked matrix, a named function is cheaper by quadrature.
STACKED_ORDER_WORTH_QUADRATURE = 150

#: Up to these entries of A times columns of B, and this |t A|, a fixed polynomial is over before a survey.
SHORT_STEP_ENTRIES, SHORT_STEP_SIZE = 100_000, 4
#: Up to this order, the dense exponential is over before the matrix has been surveyed.
MOST_ROWS_EXPONENTIATED_AT_ONCE = 48
#: A dense product of order n takes this times n³, and the interpreter's time around it.
DENSE_EXPONENTIAL_WORK, DENSE_EXPONENTIAL_OVERHEAD = 0.05, 12_000
#: An entry of a dense matrix, and a column of a block, cost these shares of a sparse product with one vector.
DENSE_ENTRY_SHARE, BLOCK_COLUMN_SHARE = 0.35, 0.6
#: A term of a series, and a Krylov step: the interpreter's time, and the time for each row besides the product.
SERIES_TERM_WORK, KRYLOV_EXPONENTIAL_STEP_WORK = (13_000, 3), (80_000, 20)
#: The fixed time of a Chebyshev series, a Krylov space and a shift-and-invert space, mostly small dense work.
CHEBYSHEV_SERIES_SETUP, KRYLOV_EXPONENTIAL_SETUP, SHIFT_INVERT_EXPONENTIAL_SETUP = 700_000, 2_000_000, 15_000_000
#: Taylor terms for each unit of |t A|; Krylov steps for each unit of its imaginary extent and the root of its real.
TAYLOR_TERMS_PER_UNIT, KRYLOV_STEPS_PER_UNIT, KRYLOV_STEPS_PER_ROOT = 4, 1.5, 10
#: Up to this |t A|, no other method saves the products that it takes to choose it.
SIZE_LEFT_TO_TAYLOR = 1.5
#: Beyond this |t A|, a Taylor series would run for minutes at the least, and a warning serves the caller better.
SIZE_BEYOND_TAYLOR = 1e6
#: Gershgorin's bounds may be loose if they exceed the deviation by this factor. So many Lanczos steps tighten them,
#: which pays from so many terms.
LOOSE_GERSHGORIN_RATIO, LANCZOS_STEPS_FOR_BOUNDS, TERMS_WORTH_TIGHT_BOUNDS = 3, 16, 60
#: They are also tightened if they allow the result to grow by e to this power, since the series errs by as much.
GROWTH_WORTH_TIGHT_BOUNDS = 12
#: Bounding the field of values is worth it against this many terms of a series.
TERMS_WORTH_A_BOX = 120
#: How much wider than high a spectrum is taken to be when that is not found out.
USUAL_SPECTRUM_ASPECT = 4
#: On an ellipse, a Chebyshev series beats Taylor's up to this ratio of the axes, though its legs add this factor.
ROUNDEST_ELLIPSE, ELLIPSE_LEGS_SURCHARGE = 0.6, 1.5
#: Shift-and-invert is considered unless the field of values is this much higher than wide.
SHIFT_INVERT_ASPECT = 1.5
#: It gives up at the first multiple of the solves forecast. A forecast beyond the second figure is cut to that,
#: and the trial must then promise to save the third factor.
SHIFT_INVERT_PATIENCE, SHIFT_INVERT_MOST_SOLVES, SHIFT_INVERT_RISK = 2.5, 100, 8
#: Its solves: for pure decay, and more for each radian that a surviving mode turns through.
SHIFT_INVERT_SOLVES, SHIFT_INVERT_SOLVES_PER_RADIAN = 40, 0.8
#: Forecasting a factorization is worth it against this many terms of a series.
TERMS_WORTH_A_FORECAST = 500
#: The columns of a block that advance together, the terms added in one pass, and the times that a leg may serve.
SERIES_COLUMNS, SERIES_BATCH, SERIES_RESULTS = 64, 16, (8, 32, 128)
#: The time to add one entry of a term to one real sum, and to a complex one.
SERIES_SUM_WORK = 0.12, 0.5
#: What a block may take, and the terms or the results of a leg. These are allowances.
SERIES_BLOCK_BYTES, SERIES_BYTES = 2**25, 2**28
#: Fewer columns are faster one at a time, if a sparse matrix has more than so many entries.
SERIES_LEAST_COLUMNS, ENTRIES_WORTH_SINGLE_COLUMNS = 4, 8_000
#: Between measurements, a Taylor series makes the first of these numbers of terms, or the second if they are cheap.
TAYLOR_BATCHES, CHEAP_TERM_TIME = (8, 28), 40_000
#: A term with a sparse block: the interpreter's time, and the time for each product of two entries.
SPARSE_TERM_WORK = 200_000, 15
#: A block with a greater share of its entries stored is hardly smaller than a dense one.
SHARE_KEPT_SPARSE = 0.15
#: From this |t A|, a few products that look for a lower bound on it may be repaid.
SIZE_WORTH_REWEIGHTING = 8

# Matrix equations: "equations" and "everyday". The unit is one stored entry in a sparse product.

#: Up to this order LAPACK is faster than any iteration, and up to the next it is a bearable last resort.
SMALL_EQUATION, MODERATE_EQUATION = 300, 3000
#: The dense method takes these times the square and the cube of an order. A detour may take this share of that.
SCHUR_METHOD_WORK, SHARE_FOR_A_DETOUR = (600, 1.0), 0.5
#: Up to this order a session costs a good part of a dense solve, and from the next SciPy's BLAS threads pay.
BRIEF_EQUATION, LEAST_ORDER_FOR_THREADED_SCHUR = 64, 600
#: An array q is worth factorizing if its rank is at most this, and at most this share of its order.
WIDEST_RIGHT_SIDE, RIGHT_SIDE_SHARE = 64, 1 / 16
#: Beyond this many vectors the projected equation sets the pace. All spaces together may take this many bytes.
LONGEST_EQUATION_BASIS, EQUATION_BASES_BYTES = 800, 4 * 2**30
#: A cycle of fewer blocks makes no headway.
LEAST_EQUATION_BLOCKS = 6
#: The blocks before the first projected equation, and the least and most growth before each later one.
FIRST_EQUATION_BLOCKS, GROWTH_BETWEEN_PROJECTIONS = 4, (1 / 12, 0.6)
#: A forecast of the steps ahead is exceeded by this factor, and believed up to this multiple of the steps so far.
FORECAST_OVERSHOOT, FORECAST_HORIZON = 1.05, 20.0
#: A residual that stalls within this factor of the estimated effect of rounding is down to it.
STALL_ROUNDINGS = 100
#: A mass matrix is well conditioned, so inner iterations beat a factorization that takes longer than this.
COSTLY_MASS_FACTORIZATION = 8e9
#: The entries that a product with an opaque operator is taken to read in each row, and a solve for each of those.
OPAQUE_ROW_ENTRIES, OPAQUE_SOLVE_PRODUCTS = 10, 13
#: A space with inverses takes about this many blocks, so a polynomial one that is this close to its goal goes on.
BLOCKS_WITH_INVERSES = 25
#: A step costs this much in the interpreter, for each row, for each entry of the basis, and for each of its square.
EQUATION_STEP_WORK = 7e4, 5, 1 / 30, 15
#: So many cycles in a row that bring nothing end a solve, and so many poles end a cycle at the level of rounding.
IDLE_EQUATION_CYCLES, IDLE_POLES = 3, 2
#: Adaptive poles end a solve in about the time of this many factorizations.
TYPICAL_POLES = 5
#: Poles are cheap enough to start with if a factorization costs less than this many solves.
SOLVES_WORTH_A_POLE = 60
#: A projected equation costs this much for each cubed vector, and a rational step for each row beside its solve.
PROJECTED_EQUATION_WORK, RATIONAL_STEP_WORK = 1, 100
#: A pole serves this many blocks times the root of its cost in blocks, up to the number at which it stops helping.
POLE_REPEAT_FACTOR, MOST_POLE_REPEATS = 2.4, 8
#: From this order doubling beats Schur forms, if the Hermitian parts are definite by this share of a typical row.
LEAST_ORDER_FOR_DOUBLING, MARGIN_FOR_DOUBLING = 16, 0.03
#: So many doublings cost what the Schur forms do.
MOST_DOUBLINGS = 12
