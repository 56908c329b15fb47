"""An insurer's year. Importing a module of methods enters them in `COMPANY`."""

from ruinkernels.models.company import approximations, estimators, exact
from ruinkernels.models.company.model import COMPANY

__all__ = ["COMPANY", "approximations", "estimators", "exact"]
