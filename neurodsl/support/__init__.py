"""What every layer uses: units, places in a file, limits, safe writing and the cache."""
