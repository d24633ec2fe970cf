"""The lasso by the LARS/homotopy method: its API, one step, the loop and the whole path."""
