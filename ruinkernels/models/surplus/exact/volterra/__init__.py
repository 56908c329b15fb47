"""The Volterra equation of the infinite horizon, for any claim law and force of interest."""
