"""Bands and times of `exact` for laws with atoms and a horizon. `python -m benchmarks.atoms`"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import ruinkernels as rk

LEAST_PSI = 1e-5  # the bands of smaller ones are left out
LAYER = {"retention": 3, "reinsurer_loading": 0.3}
OBSERVED = rk.Empirical(np.random.default_rng(1).lognormal(0, 1, 2000))
BOOKS = {
    "capped lognormal": (rk.Lognormal(0, 1), LAYER),
    "2,000 observed claims": (OBSERVED, {}),
    "the same, capped": (OBSERVED, LAYER),
    "three atoms": (rk.Discrete(np.sqrt([0.5, 3, 10]), [0.6, 0.3, 0.1]), {}),
}
CLAIMS = (1, 10, 200, 20_000)


def measure(law: rk.Law, claims: float, **model: float) -> str:
    """The median and the widest relative half-width over 61 values of u, and the seconds."""
    u = np.linspace(0, 5, 61) * law.m1 * min(claims**0.5, 8)
    start = time.process_time()
    result = rk.ruin_probability(u, law, rho=0.2, claim_rate=claims, horizon=1, **model)
    bands = ((result.upper - result.lower) / (2 * result.psi))[result.psi > LEAST_PSI]
    return f"{np.median(bands):.0e}, {bands.max():.0e}, {time.process_time() - start:.1f} s"


if __name__ == "__main__":
    with threadpool_limits(1):
        for claims, delta in ((1, 0.1), (1, 0), (200, 0), (500, 0.1)):  # loads the kernels
            measure(rk.Exponential(1), claims, delta=delta, **LAYER)
        print(f"| claims | `delta` | {' | '.join(f'{n:,} a year' for n in CLAIMS)} |")
        print("|---|--:|" + "---|" * len(CLAIMS))
        for name, (law, treaty) in BOOKS.items():
            for delta in (0, 0.05):
                cells = (measure(law, claims, delta=delta, **treaty) for claims in CLAIMS)
                print(f"| {'' if delta else name} | {delta} | {' | '.join(cells)} |", flush=True)
