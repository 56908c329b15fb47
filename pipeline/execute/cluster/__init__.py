"""Distributed clusters: reading their profiles, starting them, and sending tasks to them."""
