"""Running a compiled model. Imports neither SymPy nor lark."""
