"""Seal's formula for a finite horizon: on a lattice, and for any law with atoms or kinks."""
