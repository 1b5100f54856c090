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
#: A method was rightly given up if the residual then fell by this factor.
GAIN_OF_A_GOOD_RETREAT = 0.01
