"""The compound Poisson surplus model. Importing a module of methods enters them in `SURPLUS`."""

from ruinkernels.surplus import approximations, diffusion, exact, rare_events, simulation
from ruinkernels.surplus.model import SURPLUS

__all__ = ["SURPLUS", "approximations", "diffusion", "exact", "rare_events", "simulation"]
