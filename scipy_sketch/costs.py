"""The cost model. Only plans and `Traits` read it.

There is one unit of time: a stored entry of a real sparse product, so that ``A @ x`` takes about ``A.nnz``. Shortcuts
have budgets, so the figures need only be right to a factor of two. Each heading names the sections of
``doc/benchmarks/run.py`` that show the effect of the values under it.
"""

from typing import NamedTuple

from .aliases import DType

# Products, steps and dense work: all sections.

#: The interpreter's time for a product, and for the rest of a Krylov step with its share of the small problems.
PRODUCT_OVERHEAD = 7_000
STEP_OVERHEAD = 60_000
#: An entry of a dense product with a vector, an entry of a basis in one pass, and a term of a matrix product.
DENSE_ENTRY = 0.3
BASIS_ENTRY = 0.25
DENSE_TERM = 0.03
#: The passes of a step over single vectors, for each row.
ROW_WORK = 6
#: An opaque operator is taken to be expensive: to have this many entries in a row.
OPAQUE_ROW_ENTRIES = 100
#: An eigendecomposition over the square and the cube of its order, of a Hermitian matrix and of any other.
LAPACK_WORK = {True: (200, 0.3), False: (1200, 5.0)}
#: A forecast of the steps to go is believed up to this multiple of those that have been taken.
FORECAST_HORIZON = 20


def slowdown(dtype: DType) -> int:
    """Return how much longer work takes in a type than in a real one."""
    return 2 if dtype.kind == "c" else 1


def lapack_time(order: float, hermitian: bool) -> float:
    square, cube = LAPACK_WORK[hermitian]
    return (square + cube * order) * order**2


def typical_steps(pairs: int) -> int:
    """Return the steps that find some eigenvalues or singular values which are well apart from the rest."""
    return 3 * pairs + 30


# Memory. These are allowances, not measurements.

#: What a basis may take when the caller does not choose its length.
BASIS_BYTES = 2**30
#: What a dense copy that nobody asked for may take, and a block of columns.
SCRATCH_BYTES = 2**25
#: Factors that nobody asked for may take the memory of this many vectors for free.
VECTORS_FOR_FACTORS = 24

# Threads: "step", "linear" and "sizes". A load is a number of rows of a five-point stencil.

#: From this load, or this many entries in a basis, idle BLAS threads that spin cost more than holding them does.
LOAD_WORTH_HOLDING_BLAS = 2_000
BASIS_WORTH_HOLDING_BLAS = 100_000
#: From this load heavy dense work is shared among threads.
LOAD_WORTH_SHARING = 4_000
#: Threads take turns with the interpreter, so t of them need t² times this load to share all the work.
LOAD_PER_SQUARED_THREAD = 10_000
#: A short recurrence forks more often for less work, and needs this load.
LOAD_OF_A_THREADED_RECURRENCE = 200_000
#: A pass over fewer entries than this is over before a second thread would wake.
ENTRIES_WORTH_A_THREAD = 400_000
#: From this order, LAPACK gains by the threads of both copies of BLAS, which slow each other.
LEAST_ORDER_FOR_THREADS = 600

# Storage of explicit matrices: "step" and "linear".

#: Storage by diagonals halves the time of a stencil's product, from this many rows and up to this many diagonals.
LEAST_ROWS_FOR_DIAGONALS = 2_000
MOST_DIAGONALS = 9
#: It costs about this many products to set up.
PRODUCTS_BEFORE_REPACKING = 30
#: From this order, a dense product is bound by memory, so that reading one triangle halves its time.
LEAST_ROWS_FOR_TRIANGLE = 500

# Sketches and orthogonalization: "step", "linear" and "eigen".

#: The rows of a sketch for each vector that it embeds, and in all.
SKETCH_ROWS_PER_VECTOR = 4
LEAST_SKETCH_ROWS = 64
#: A dense fold in front of a sketch pays if it shortens a vector by this factor.
FOLD_PAYS_FROM = 2.5
#: What a sketch adds to a step: its time in the interpreter, and the passes over the sketch of the basis.
SKETCH_OVERHEAD = 250_000
PASSES_OVER_A_SKETCH = 5
#: A sketched step costs about as much as an exact one in a basis of this length, so no shorter cycle gets a sketch.
SKETCH_IN_VECTORS = 32
#: A basis of this many entries repays the recurrence that foresees its loss of orthogonality.
ENTRIES_WORTH_FORESEEING = 60_000

# Factorizations: "everyday", "eigen" and "equations".


class FactorWork(NamedTuple):
    """The time that a kind of factorization takes."""

    #: To factorize, for each row, each entry of the factors, and each floating-point operation.
    row: float
    entry: float
    operation: float
    #: To solve, for each row and each entry of the factors.
    solve_row: float
    solve_entry: float


SUPERLU_WORK = FactorWork(600, 45, 0.14, 40, 1.6)
BAND_WORK = FactorWork(400, 10, DENSE_TERM, 25, 1.6)
DENSE_WORK = FactorWork(60, 6, DENSE_TERM, 20, 0.6)
TRIDIAGONAL_WORK = FactorWork(100, 0, 0, 12, 0)
#: The interpreter's time for one factorization with its check.
FACTORIZATION_OVERHEAD = 400_000
#: The analysis of a pattern, for each entry.
ANALYSIS_WORK = 80
#: One that takes longer than this is not made for a mass matrix, which is well conditioned, or only to refuse a call.
COSTLY_FACTORIZATION = 8e9
#: Up to this order a dense factorization is over before the structure has been analysed.
MOST_ROWS_FACTORIZED_DENSE = 150
#: The fill and the operations of a minimum-degree order, over the square and the cube of the largest separator.
SEPARATOR_WORK = 12, 18
#: An order that allows for any row exchange has this many times the fill of a symmetric one.
PIVOTING_FILL = 2.2
#: SuperLU grows its arrays by copying, and so takes this many times their size.
SUPERLU_HEADROOM = 1.5
#: The forecast of the fill can be too high by this factor, so only what is further over the limit is refused.
FILL_UNCERTAINTY = 8

# QR and least squares: "factorizations".

#: Rows of the sketch for each column: in a QR factorization, and at most in least squares, where more spare steps.
QR_ROWS_PER_COLUMN = 8
LSTSQ_ROWS_PER_COLUMN = 20
#: The Householder reflectors that are applied at once.
REFLECTOR_BLOCK = 32
#: A dense problem of up to this many entries stays in cache, and one QR factorization is over before threads start.
MOST_ENTRIES_IN_CACHE = 250_000

# Polynomials, in linear systems and eigenproblems: "linear", "rivals", "eigen" and "svd".

#: A polynomial pays until a product costs this many times the rest of a step.
DEAREST_PRODUCT = 2
#: It takes this many products to fit one and begin anew.
POLYNOMIAL_SETUP = 40
#: Lower degrees save too little. Higher ones save nothing more: in a preconditioner, and in a filter.
LEAST_DEGREE = 4
MOST_DEGREE = 16
MOST_FILTER_DEGREE = 101
#: A ``maxiter`` below this is meant to cut the work short, and leaves no time to repay a shortcut.
FEW_CYCLES = 10

# The ladder of preconditioners: "direct" and "experts".


class MultigridWork(NamedTuple):
    """The time that building a hierarchy takes, or one cycle."""

    overhead: float
    row: float
    entry: float


COARSENING_WORK = MultigridWork(3_000_000, 600, 100)
CYCLE_WORK = MultigridWork(200_000, 25, 6)
#: Building a hierarchy takes the memory of this many copies of the matrix, and so does the analysis for factors.
SETUP_COPIES = 3.5
#: The steps that gain a digit: with multigrid, if each rank only preconditions its own block, and with neither.
CYCLES_PER_DIGIT = 1.5
BLOCK_STEPS_PER_DIGIT = 5
PLAIN_STEPS_PER_DIGIT = 50
#: A step of CG without its product: the interpreter's time, and that for each row.
RECURRENCE_WORK = 25_000, 4
#: The diagonal is worth dividing by if its entries differ by this factor.
UNEVEN_DIAGONAL = 10
#: The steps between two forecasts.
STEPS_PER_FORECAST = 6
#: The search for a null vector is like a solve to this many digits.
DIGITS_OF_A_NULL_SEARCH = 6
#: A limit of fewer products than this is meant to cut the work short, and is no mere safeguard.
LEAST_PRODUCTS_OF_A_SAFEGUARD = 500
#: If factors will not fit, `sspsolve` goes on while this many plain steps look likely to suffice.
STEPS_BEFORE_GIVING_UP = 20_000
#: Up to this many entries times those of a row, SciPy's direct solve is over before another has been prepared.
MOST_WORK_LEFT_TO_SCIPY = 20_000
#: The interpreter's time for weighing the offers of other rungs.
OFFERS_OVERHEAD = 1_500_000

# Linear systems: "linear", "rivals" and "everyday".

#: The steps of a default cycle, and for the plain method the rows that each of them asks for.
LONG_RESTART = 200
ROWS_PER_STEP = 20
#: A sketch inflates the residual of a cycle by some 15%. Where a cycle gains less than this, that matters.
WEAK_CYCLE = 0.7
#: A system of fewer rows leaves too little time to repay any acceleration.
LEAST_ROWS_ACCELERATED = 64
#: Each degree of a polynomial costs this share of the products.
SHARE_LOST_PER_DEGREE = 0.03
#: So ``maxiter`` must leave this many times a hopeful forecast, or so many cycles that restarts would lose more.
POLYNOMIAL_HEADROOM = 30
AMPLE_CYCLES = 90
#: A ``maxiter`` that allows fewer products than this may be meant to just suffice for the plain method.
AMPLE_PRODUCTS = 4000
#: If this many cycles remain, a further polynomial multiplies the degree, up to this many in all.
CYCLES_WORTH_A_RAISE = 60
MOST_POLYNOMIALS = 3
#: A cycle that multiplies the residual by more than this has stalled, and past this many products no degree will help.
STALLED_POLYNOMIAL = 0.98
HOPELESS_CYCLE = 1000
#: The directions that deflation keeps by default, and the steps that it takes to find one or to repay its image.
DEFLATED_DIRECTIONS = 40
STEPS_PER_DIRECTION = 4
#: Those that fit beside a full basis in the documented memory.
SPARE_DIRECTIONS = 6
#: With cheap products, improving the directions takes as long as this many steps.
STEPS_WORTH_AN_UPDATE = 15
#: With one matrix, this many solves improve them, and after that every one whose number is a power of two.
SOLVES_THAT_ALL_UPDATE = 8

# Eigenproblems and singular values: "eigen", "modes", "lobpcg_and_intervals", "svd" and "everyday".

#: Up to these orders dense LAPACK beats an iteration for a few pairs, of a Hermitian matrix and of any other.
MOST_ROWS_FOR_LAPACK = {True: 200, False: 100}
#: It costs as much as one pair, or one step with a dense matrix, for every so many rows.
LAPACK_ROWS_PER_PAIR = 5
#: The interpreter takes most of a cycle that is this brief. ARPACK then wins, unless it needs so many steps that a
#: polynomial or an inverse would.
BRIEF_CYCLE = 3_000_000
ARPACK_STEPS = 700
#: Up to this order, holding BLAS between the products of an operator costs more than its idle threads do.
MOST_ROWS_WITH_FREE_BLAS = 10_000
#: A default basis has this many vectors more than SciPy's, at first, and if it is slow or products are dear.
EXTRA_VECTORS = 10, 24
#: The logarithm of the height of a Chebyshev filter at the best value: higher ones waste products.
FILTER_HEIGHT = 3.5
#: A filter takes this many times the products of a plain iteration, until that has lost more to so many restarts.
FILTER_WASTE = 1.3
SLOW_RESTARTS = 12
#: A filter must keep this share of its peak over the wanted values, or it mixes too many others in.
LEAST_FILTER_LEVEL = 0.02
#: Inversion separates values only if they are this small beside the rest.
NEAR_ORIGIN = 0.25
#: Rows this much heavier than the median one are penalties, which cost a plain iteration as many digits.
PENALTY_FROM = 1e5
#: The spread of the wanted values of an inverse that drowns the lesser ones. A shift is moved to give a tenth of it,
#: and again if it lands on another eigenvalue, up to this often.
MOST_SPREAD_OF_INVERSE = 1e3
MOST_MOVES_OF_A_SHIFT = 3
#: A step of Davidson works on this many pairs, and one more for every so many. A restart keeps as many spare ones,
#: and at least the second number.
DAVIDSON_BLOCK = 8
LEAST_SPARE = 4
#: A slice of a spectrum is not cut below this many values, and a search from an end begins with so many.
LEAST_SLICE = 60
FIRST_MODES = 8
#: A search from an end passes no more than this many values on its way to an interval.
MOST_VALUES_PASSED = 64
#: A sparse Gram matrix: the time for each product of two entries, and for reading one.
SPARSE_GRAM_WORK = 2, 27
#: A matrix of up to this many entries is small: its dense SVD takes a few milliseconds.
MOST_SMALL_ENTRIES = 40_000
#: Squared singular values that fall by this factor down to the last wanted one converge in about a step each.
STEEP_DECAY = 1e-4

# Matrix functions: "functions" and "everyday".

#: Beyond these lengths of a basis, the dense work on the projected matrix outweighs that on the vectors.
LONGEST_EXPONENTIAL_BASIS = 400
LONGEST_FUNCTION_CYCLE = 300
#: With default cycles, this bounds the order of the stacked matrix that f is evaluated on.
FUNCTION_STEPS_PER_RESTART = 50
#: From this order of the stacked matrix, a named function is cheaper by quadrature.
ORDER_WORTH_QUADRATURE = 150
#: The fixed time of a Chebyshev series, a Krylov space and a shift-and-invert space, mostly small dense work.
CHEBYSHEV_SETUP = 700_000
KRYLOV_SETUP = 2_000_000
SHIFT_INVERT_SETUP = 15_000_000
#: Taylor terms for each unit of |t A|.
TAYLOR_TERMS_PER_UNIT = 4
#: Krylov steps for the root of the real extent of the spectrum of t A, and for each unit of its imaginary extent.
KRYLOV_STEPS = 10, 1.5
#: Up to this |t A|, nothing saves the products that it takes to seek a better bound or method.
SIZE_LEFT_TO_TAYLOR = 1.5
#: Beyond this |t A|, a Taylor series would run for minutes at the least, and a warning serves the caller better.
SIZE_BEYOND_TAYLOR = 1e6
#: Better bounds on the spectrum, and a forecast of factors, are worth it against so many terms of a series.
TERMS_WORTH_BOUNDS = 80
TERMS_WORTH_A_FORECAST = 500
#: Gershgorin's bounds may be loose if they exceed the deviation by this factor, and so many Lanczos steps tighten them.
LOOSE_GERSHGORIN_RATIO = 3
LANCZOS_STEPS_FOR_BOUNDS = 16
#: They are also tightened if they allow the result to grow by e to this power, since the series errs by as much.
GROWTH_WORTH_BOUNDS = 12
#: On an ellipse, a Chebyshev series beats Taylor's up to this ratio of the axes.
ROUNDEST_ELLIPSE = 0.6
#: Shift-and-invert takes this many solves for pure decay, and one more for each radian that a surviving mode turns.
SHIFT_INVERT_SOLVES = 40
#: It gives up at this multiple of them. If they look that many already, a trial must promise the second factor.
SHIFT_INVERT_PATIENCE = 2.5
SHIFT_INVERT_RISK = 8
#: The columns of a block that advance together, and the terms that are added in one pass to twice as many results.
SERIES_COLUMNS = 64
SERIES_BATCH = 16
#: Fewer columns are faster one at a time, unless the interpreter sets the pace. More cost this share of that.
SERIES_LEAST_COLUMNS = 4
BLOCK_COLUMN_SHARE = 0.6
#: A term with a sparse block: the interpreter's time, and the time for each product of two entries.
SPARSE_TERM_WORK = 200_000, 15
#: A block with a greater share of its entries stored is hardly smaller than a dense one.
SHARE_KEPT_SPARSE = 0.15

# Matrix equations: "equations" and "everyday".

#: Up to this order LAPACK is faster than any iteration, and up to the next it is a bearable last resort.
SMALL_EQUATION = 300
MODERATE_EQUATION = 3000
#: Up to this order a search for a better scaling costs a good part of a dense solve.
BRIEF_EQUATION = 64
#: An array q is worth factorizing if its rank is at most this, and at most this share of its order.
WIDEST_RIGHT_SIDE = 64
RIGHT_SIDE_SHARE = 1 / 16
#: Beyond this many vectors the projected equation sets the pace. A cycle of fewer blocks makes no headway.
LONGEST_EQUATION_BASIS = 800
LEAST_EQUATION_BLOCKS = 6
#: The least and the most that a space grows by between two projected equations.
GROWTH_BETWEEN_PROJECTIONS = 1 / 12, 0.6
#: A solve whose cost is not known counts as this many products.
PRODUCTS_PER_SOLVE = 13
#: A space with inverses takes about this many blocks, and one pole serves so many of them.
BLOCKS_WITH_INVERSES = 25
BLOCKS_PER_POLE = 7
#: So many cycles in a row that bring nothing end a solve.
IDLE_CYCLES = 3
#: From this order doubling beats Schur forms, if the Hermitian parts are definite by this share of a typical row.
LEAST_ORDER_FOR_DOUBLING = 16
MARGIN_FOR_DOUBLING = 0.03
#: So many doublings cost what the Schur forms do.
MOST_DOUBLINGS = 12
