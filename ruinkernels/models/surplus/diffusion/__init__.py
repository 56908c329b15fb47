"""The diffusion approximation, and its solver for a finite horizon."""
