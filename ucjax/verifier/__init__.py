"""The independent verifier: NumPy, double precision, and no code shared with any solver."""
