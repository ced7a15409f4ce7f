"""Finds the lines of a correct text that have no effect, or are likely slips. Each doubt is held in a `Mistake`."""
