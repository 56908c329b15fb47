"""The estimators of the surplus model. Importing a module registers its methods in `SURPLUS`."""

# `automatic` imports all the modules that it chooses from.
from ruinkernels.models.surplus.estimators import automatic, geometric_sum

__all__ = ["automatic", "geometric_sum"]
