"""From a plan to source code."""
