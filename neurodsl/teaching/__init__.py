"""Shows the compiler's working: explanations, plain C and convergence."""
