"""Importance sampling by exponential tilting, for claims with a light tail."""
