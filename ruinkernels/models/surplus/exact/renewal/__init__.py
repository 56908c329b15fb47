"""Exact values for renewal arrivals, from the Markov chain of the surplus at its claims."""
