"""The mathematics of ruinsweep: claim laws, models and methods."""

from ruinkernels import extend as extend
from ruinkernels.api.capital import Capital, required_capital
from ruinkernels.api.company import company_ruin_probability
from ruinkernels.api.paths import sample_paths
from ruinkernels.api.probabilities import (
    Result,
    diffusion_ruin_probability,
    insolvency_probability,
    ruin_probability,
    sum_tail_probability,
)
from ruinkernels.core.paths import SurplusPath
from ruinkernels.laws import (
    Burr,
    Discrete,
    Empirical,
    Exponential,
    Gamma,
    GeneralizedPareto,
    Hyperexponential,
    InverseGaussian,
    Law,
    LogGamma,
    Lognormal,
    Mixture,
    Pareto,
    Pareto1,
    Payment,
    PhaseType,
    ScipyLaw,
    Spliced,
    Truncated,
    Uniform,
    Weibull,
)
from ruinkernels.models.company.book import Line, Policies
from ruinkernels.models.surplus.adjustment import adjustment_coefficient, lundberg_loading
from ruinkernels.mortality import Mortality
from ruinkernels.reinsurance.programme import Layer, QuotaShare, StopLoss
from ruinkernels.validation import ParameterError

__all__ = [
    "Burr",
    "Capital",
    "Discrete",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeneralizedPareto",
    "Hyperexponential",
    "InverseGaussian",
    "Law",
    "Layer",
    "Line",
    "LogGamma",
    "Lognormal",
    "Mixture",
    "Mortality",
    "ParameterError",
    "Pareto",
    "Pareto1",
    "Payment",
    "PhaseType",
    "Policies",
    "QuotaShare",
    "Result",
    "ScipyLaw",
    "Spliced",
    "StopLoss",
    "SurplusPath",
    "Truncated",
    "Uniform",
    "Weibull",
    "adjustment_coefficient",
    "company_ruin_probability",
    "diffusion_ruin_probability",
    "insolvency_probability",
    "lundberg_loading",
    "required_capital",
    "ruin_probability",
    "sample_paths",
    "sum_tail_probability",
]
