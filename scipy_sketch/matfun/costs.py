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
#: From this |t A|, a few products that look for a lower bound on it may be repaid.
SIZE_WORTH_REWEIGHTING = 8
