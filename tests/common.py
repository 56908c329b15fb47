import json
import math
from pathlib import Path

import ruinkernels as rk
from ruinkernels.laws import FAMILIES

DATA = Path(__file__).parent / "data"

# One law of each parametric family, and a second where the family has two characters.
LAWS = [
    rk.Exponential(0.8),
    rk.Gamma(2.25, 1.5),
    rk.Gamma(0.3, 0.5),
    rk.Hyperexponential([0.9, 0.1], [2, 0.2]),
    rk.PhaseType([0.6, 0.4, 0], [[-3, 2, 0.5], [0, -1, 0.7], [0.4, 0, -2]]),
    rk.Uniform(1, 2),
    rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2]),
    rk.InverseGaussian(1, 2),
    rk.Weibull(2, 1),
    rk.Weibull(0.6, 0.5),
    rk.Lognormal(0, 1),
    rk.Pareto(2.5, 1.5),
    rk.Pareto1(1.5, 1),
    rk.LogGamma(2, 3.5),
    rk.Burr(2, 1.7, 1),
]
CONTINUOUS = [law for law in LAWS if law.atoms is None]
LIGHT = [law for law in LAWS if law.light_tailed]


def family_of(law):
    return law.family


def law_of(spec):
    spec = dict(spec)
    return FAMILIES[spec.pop("family")](**spec)


def lines(name, **wanted):
    rows = map(json.loads, (DATA / f"{name}.jsonl").read_text().splitlines())
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def solve_line(line, **settings):
    model = {key: line[key] for key in ("rho", "delta", "claim_rate", "volatility") if key in line}
    law, horizon = law_of(line["distribution"]), line["horizon"] or math.inf
    return rk.ruin_probability(line["u"], law, horizon=horizon, **model, **settings)
