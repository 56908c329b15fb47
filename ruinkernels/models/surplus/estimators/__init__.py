"""Simulation of the surplus, plain and for rare events."""
