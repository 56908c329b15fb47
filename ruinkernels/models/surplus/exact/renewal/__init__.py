"""Exact values for renewal arrivals, from the chain of the surplus at its claims."""
