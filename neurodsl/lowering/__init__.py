"""From a checked model to a plan: every kernel, and their order within a step."""
