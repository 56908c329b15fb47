"""The mathematics of ruinsweep: claim laws, models and methods."""

from ruinkernels.checks import ParameterError
from ruinkernels.direct import (
    Result,
    diffusion_ruin_probability,
    insolvency_probability,
    ruin_probability,
    sum_tail_probability,
)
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
    ScipyLaw,
    Uniform,
    Weibull,
)
from ruinkernels.models.life.mortality import Mortality
from ruinkernels.models.surplus.adjustment import adjustment_coefficient, lundberg_loading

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
    "Mortality",
    "ParameterError",
    "Pareto",
    "Pareto1",
    "PhaseType",
    "Result",
    "ScipyLaw",
    "Uniform",
    "Weibull",
    "adjustment_coefficient",
    "diffusion_ruin_probability",
    "insolvency_probability",
    "lundberg_loading",
    "ruin_probability",
    "sum_tail_probability",
]
