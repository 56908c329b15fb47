"""The compound Poisson surplus model. Importing a module of methods enters them in `SURPLUS`."""

from ruinkernels.models.surplus import approximations
from ruinkernels.models.surplus.diffusion import methods
from ruinkernels.models.surplus.estimators import automatic, tilting
from ruinkernels.models.surplus.exact import routes
from ruinkernels.models.surplus.model import SURPLUS

__all__ = ["SURPLUS", "approximations", "automatic", "methods", "routes", "tilting"]
