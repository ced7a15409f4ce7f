"""Readers of the files that people bring: text, tables, netCDF and SWC."""
