"""A closed portfolio of life policies. Importing a module of methods enters them in `LIFE`."""

from ruinkernels.models.life import approximations, estimators, exact
from ruinkernels.models.life.model import LIFE

__all__ = ["LIFE", "approximations", "estimators", "exact"]
