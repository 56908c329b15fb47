"""The mathematics of ruinsweep: claim laws, models and methods."""

from ruinkernels.checks import ParameterError
from ruinkernels.direct import Result, diffusion_ruin_probability, ruin_probability
from ruinkernels.laws import (
    Burr,
    Discrete,
    Empirical,
    Exponential,
    Gamma,
    Hyperexponential,
    InverseGaussian,
    Law,
    LogGamma,
    Lognormal,
    Pareto,
    Pareto1,
    PhaseType,
    Uniform,
    Weibull,
)
from ruinkernels.surplus.adjustment import adjustment_coefficient, lundberg_loading

__all__ = [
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
    "ParameterError",
    "Pareto",
    "Pareto1",
    "PhaseType",
    "Result",
    "Uniform",
    "Weibull",
    "adjustment_coefficient",
    "diffusion_ruin_probability",
    "lundberg_loading",
    "ruin_probability",
]
