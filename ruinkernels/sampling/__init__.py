"""Simulation machinery that the models share: streams, tables, tallies and estimators of sums."""
