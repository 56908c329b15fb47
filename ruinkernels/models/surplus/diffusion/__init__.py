"""The diffusion approximation, and its solver for a finite horizon."""

from ruinkernels.models.surplus.diffusion import methods

__all__ = ["methods"]
