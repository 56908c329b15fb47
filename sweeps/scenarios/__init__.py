"""Scenarios: combinations of axis values that are listed or sampled, and not crossed."""
