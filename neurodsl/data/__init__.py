"""Files in and out: text, tables, results and plots."""
