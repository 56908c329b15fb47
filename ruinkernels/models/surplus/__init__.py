"""The surplus model. Importing a module of methods enters them in `SURPLUS`."""

from ruinkernels.models.surplus import approximations, diffusion, estimators, exact, sample_paths
from ruinkernels.models.surplus.model import SURPLUS

__all__ = ["SURPLUS", "approximations", "diffusion", "estimators", "exact", "sample_paths"]
