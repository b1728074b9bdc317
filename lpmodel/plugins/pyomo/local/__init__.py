"""The search for a local optimum with IPOPT: where to start, and whether to believe where it ends."""
