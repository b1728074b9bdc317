"""What a solver may ask of A: row blocks, the sweeps that visit them, and the factor that conditions them."""
