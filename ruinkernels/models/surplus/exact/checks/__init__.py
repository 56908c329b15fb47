"""psi where solvency is examined only at the multiples of `check_interval`."""
