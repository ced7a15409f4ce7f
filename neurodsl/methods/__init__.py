"""The integration methods, one class for each. The registry finds every module of this package."""
