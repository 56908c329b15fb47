"""Plain Monte Carlo, and the path simulators that serve it."""
