"""The tail of a sum of n claims. Importing a module of methods enters them in `SUM`."""

from ruinkernels.models.sums import approximations, estimators, exact
from ruinkernels.models.sums.model import SUM

__all__ = ["SUM", "approximations", "estimators", "exact"]
