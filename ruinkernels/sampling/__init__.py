"""Simulation machinery that the models share: streams, tables, tallies and intervals."""
