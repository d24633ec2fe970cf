"""Simulated segments and recordings, and the sources that both are made of."""
