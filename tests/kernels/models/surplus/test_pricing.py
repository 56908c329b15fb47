import math

import numpy as np

import ruinkernels as rk


def test_pricing_axes_agree():
    law = rk.Exponential(3)
    same = [
        {"rho": 0.25},
        {"loss_ratio": 0.8},
        {"premium": 5 / 6},
        {"variance_loading": 0.375},
        {"risk_aversion": 0.6},
    ]
    psi = [rk.ruin_probability(4, law, claim_rate=2, **price).psi for price in same]
    np.testing.assert_allclose(psi, 0.8 * math.exp(-2.4), rtol=1e-12)
