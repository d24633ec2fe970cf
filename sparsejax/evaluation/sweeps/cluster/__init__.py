"""Sweeps over several machines, on Dask. Only a sweep that asks for a cluster imports this."""
