"""All that knows numba's insides, and nothing else."""
