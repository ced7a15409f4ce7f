"""From equations to update rules. The only package that imports SymPy."""
