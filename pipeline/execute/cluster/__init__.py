"""Distributed clusters: their profiles, their start, and the executor that feeds them."""
