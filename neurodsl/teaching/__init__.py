"""Shows the compiler's working: explanations and convergence."""
