"""From update rules to C: the plan, the printer and the project."""
