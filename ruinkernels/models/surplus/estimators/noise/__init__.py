"""Importance sampling with volatility, a Brownian term or a deficit."""
