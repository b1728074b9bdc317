"""``SolverFactory("lpmodel")``."""
