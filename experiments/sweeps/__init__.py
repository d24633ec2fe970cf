"""Example sweeps, and the measurement of how sweeps scale."""
