# Matrix functions: "functions" and "everyday".

#: Beyond these lengths of a basis, the dense work on the projected matrix outweighs that on the vectors.
LONGEST_EXPONENTIAL_BASIS, LONGEST_FUNCTION_CYCLE = 400, 300
#: With default cycles, this bounds the order of the stacked matrix that f is evaluated on.
FUNCTION_STEPS_PER_RESTART = 50
