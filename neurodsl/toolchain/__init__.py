"""From C to a loaded library: compilers and cffi."""
