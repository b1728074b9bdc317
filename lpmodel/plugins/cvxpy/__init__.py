"""``problem.solve(method="lpmodel")``."""
