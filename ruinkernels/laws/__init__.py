"""Claim size distributions. Importing a family's module enters it in `FAMILIES`."""

from ruinkernels.laws.base import Law
from ruinkernels.laws.composite.mixed import Mixture, Spliced
from ruinkernels.laws.composite.terms import Payment, Truncated
from ruinkernels.laws.families.atomic import Discrete, Empirical
from ruinkernels.laws.families.from_scipy import ScipyLaw
from ruinkernels.laws.families.generalized_pareto import GeneralizedPareto
from ruinkernels.laws.families.heavy import Burr, LogGamma, Lognormal, Pareto, Pareto1, Weibull
from ruinkernels.laws.families.light import Exponential, Gamma, InverseGaussian, Uniform
from ruinkernels.laws.families.phase_type import Hyperexponential, PhaseType
from ruinkernels.laws.family import FAMILIES

__all__ = [
    "FAMILIES",
    "Burr",
    "Discrete",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeneralizedPareto",
    "Hyperexponential",
    "InverseGaussian",
    "Law",
    "LogGamma",
    "Lognormal",
    "Mixture",
    "Pareto",
    "Pareto1",
    "Payment",
    "PhaseType",
    "ScipyLaw",
    "Spliced",
    "Truncated",
    "Uniform",
    "Weibull",
]
