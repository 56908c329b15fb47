"""Galerkin elements in u: for a finite horizon, and for noise or a deficit at any horizon."""
