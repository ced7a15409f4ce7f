"""Bounds on a model file, far above real models, so that a runaway one is refused quickly."""

import contextlib
import sys
from collections.abc import Iterator

FILE_BYTES = 8_000_000
BRACKET_DEPTH = 100
EXPRESSION_DEPTH = 1000
EXPRESSION_SIZE = 20_000  # operations, with functions and named expressions written out
MODEL_SIZE = 2_000_000  # operations in all, with functions and models written out
LINES_AFTER_USE = 200_000
NESTED_BRANCHES = 50
TABLE_ENTRIES = 10**7
VALUES_IN_FILE = 2 * 10**9  # that are read of one table
LINE_BYTES = 10**8
NESTED_USES = 50
NESTED_IMPORTS = 50
NESTED_CALLS = 50
COUPLED_LINEAR_STATES = 64
COMPARTMENTS = 2_000_000
REPORTED_ERRORS = 50
XML_BYTES = 500_000_000  # of a NeuroML model, with all that it includes
XML_DEPTH = 100
XML_NESTING = 50  # of includes, of types that extend each other, and of components inside each other
XML_FORMULA_CHARACTERS = 10_000
XML_INSTANCES = 100_000  # inside one component
KEY_CHARACTERS = 200  # of a recording's own name
_FRAMES_PER_LEVEL = 12


@contextlib.contextmanager
def room_for_deep_expressions() -> Iterator[None]:
    """The parts of the compiler that recurse over an expression run inside this."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _FRAMES_PER_LEVEL * EXPRESSION_DEPTH))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
