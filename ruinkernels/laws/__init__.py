"""Claim size distributions. Importing a family's module enters it in `FAMILIES`."""

from ruinkernels.laws.base import FAMILIES, Law
from ruinkernels.laws.families.atomic import Discrete, Empirical
from ruinkernels.laws.families.from_scipy import ScipyLaw
from ruinkernels.laws.families.heavy import Burr, LogGamma, Lognormal, Pareto, Pareto1, Weibull
from ruinkernels.laws.families.light import Exponential, Gamma, InverseGaussian, Uniform
from ruinkernels.laws.families.phase_type import Hyperexponential, PhaseType

__all__ = [
    "FAMILIES",
    "Burr",
    "Discrete",
    "Empirical",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "InverseGaussian",
    "Law",
    "LogGamma",
    "Lognormal",
    "Pareto",
    "Pareto1",
    "PhaseType",
    "ScipyLaw",
    "Uniform",
    "Weibull",
]
