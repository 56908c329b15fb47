"""The premium principles of the surplus model.

Each way of pricing amounts to a safety loading rho, with c = (1 + rho) lam m1 for the claim rate
lam. For a price a, the claims' moments m_k and their generating function M:

    rho                 rho = a
    loss_ratio          rho = (1 - a) / a
    premium             c = a
    variance_loading    c = lam (m1 + a m2)
    risk_aversion       c = lam (M(a) - 1) / a, so that a is the adjustment coefficient

That is the gross premium, on gross claims. The methods see what a treaty leaves of both.

With inter-arrival times W in place of Poisson arrivals, lam = 1 / E[W]. Then m2 gives way to
Var X + (lam m1)^2 Var W, and `risk_aversion` sets the premium at which a is the coefficient still.
"""

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.arrivals import loading_for_root, relative_variance

PRICING = ("rho", "loss_ratio", "premium", "variance_loading", "risk_aversion")
# A loading within a few roundings of 0 is 0: the mean's last bit must not decide whether ruin is
# certain.
ROUNDED_LOADING = 1e-15


def variance_per_claim(law: Law, waits: Law | None) -> float:
    """Return the long-run variance of the aggregate claims, for each claim that is expected."""
    if waits is None:
        return law.moment(2)
    return law.m1**2 * (relative_variance(law) + relative_variance(waits))


def loadings_of(
    pricing: str, prices: Array, law: Law, claim_rate: float, waits: Law | None
) -> Array:
    """Return the safety loading that each price amounts to, under one of `PRICING`."""
    if pricing == "loss_ratio":
        return (1 - prices) / prices
    if pricing == "premium":
        rho = prices / (claim_rate * law.m1) - 1
        return np.where(np.abs(rho) < ROUNDED_LOADING, 0.0, rho)
    if pricing == "variance_loading":
        return prices * variance_per_claim(law, waits) / law.m1
    if pricing == "risk_aversion" and waits is not None:
        return np.array([loading_for_root(law, waits, r) for r in prices.tolist()])
    if pricing == "risk_aversion":
        return np.array([law.mgf_excess(r) / law.m1 - 1 for r in prices])
    return prices
