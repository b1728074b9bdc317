"""Terms, and all checking of input."""
