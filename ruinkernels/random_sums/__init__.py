"""Estimators of the tail of a random sum, which the surplus and the sum model share."""
