"""A model as the short scalar C that a beginner would write, from the same plan as the fast code."""
