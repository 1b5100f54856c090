# Linear systems: "linear", "rivals" and "everyday".

#: The steps of a default cycle, and the rows that each of them asks for.
LONG_RESTART, ROWS_PER_STEP = 200, 20
#: A sketch inflates the residual of a cycle by some 15%. Where a cycle gains less than this, that matters.
WEAK_CYCLE = 0.7
#: A Gram matrix of this many operations costs too little to be worth sparing.
CHEAP_GRAM_MATRIX = 3e8
