"""Bounds on a model file, far above real models, so that a runaway one is refused quickly."""

FILE_BYTES = 8_000_000
BRACKET_DEPTH = 100
EXPRESSION_DEPTH = 1000
EXPRESSION_SIZE = 20_000  # operations, with functions and named expressions written out
MODEL_SIZE = 2_000_000  # operations in all, with functions and models written out
LINES_AFTER_USE = 200_000
NESTED_USES = 50
NESTED_IMPORTS = 50
NESTED_CALLS = 50
COUPLED_LINEAR_STATES = 64
COMPARTMENTS = 2_000_000
REPORTED_ERRORS = 50
