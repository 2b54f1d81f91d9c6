"""Network mathematics that the solvers share."""
