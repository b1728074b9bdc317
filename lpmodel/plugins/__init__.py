"""Read a user's Pyomo or CVXPY model as a fit. Importing its `formulation` package registers each plugin."""
