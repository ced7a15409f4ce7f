"""What SymPy does for the compiler. It is imported only here, and only when it is first needed."""
