"""From C to a loaded library: compilers, the cache and cffi."""
