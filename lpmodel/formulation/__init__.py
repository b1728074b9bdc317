"""The u−v problem for modelling languages: import `.pyomo` or `.cvxpy`."""
