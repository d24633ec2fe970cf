"""Testing and timing the solvers and methods on the user's own device."""
