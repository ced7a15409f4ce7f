"""From text to a checked model: grammar, names, units and diagnostics."""
