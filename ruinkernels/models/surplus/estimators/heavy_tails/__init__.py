"""Conditional Monte Carlo and importance sampling for claims with a heavy tail."""
