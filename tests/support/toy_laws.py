"""Laws as a user would write them from the manual: a tail, and little else."""

import math

import numpy as np

import ruinkernels as rk


class Layer(rk.Law):
    """min(max(X - deductible, 0), limit): atoms at 0 and at the limit, and a density between."""

    mgf_limit = math.inf

    def __init__(self, law: rk.Law, limit: float, deductible: float = 0.0):
        self.law, self.limit, self.deductible = law, limit, deductible
        self.high = limit

    @property
    def kinks(self):
        shifted = self.law.breaks - self.deductible
        return shifted[shifted < self.limit]

    def _log_tail(self, x):
        return self.law.log_tail(x + self.deductible)

    def _log_density(self, x):
        return self.law.log_density(x + self.deductible)


class Blend(rk.Law):
    """An even mixture of some laws."""

    def __init__(self, parts: list[rk.Law]):
        self.parts = parts
        self.low, self.high = min(p.low for p in parts), max(p.high for p in parts)
        self.mgf_limit = min(p.mgf_limit for p in parts)
        self.tail_index = min(p.tail_index for p in parts)

    @property
    def kinks(self):
        return np.concatenate([part.breaks for part in self.parts])

    def _log_tail(self, x):
        logs = [part.log_tail(x) for part in self.parts]
        return np.logaddexp.reduce(logs) - math.log(len(logs))

    def _log_density(self, x):
        logs = [part.log_density(x) for part in self.parts]
        return np.logaddexp.reduce(logs) - math.log(len(logs))


CAPPED = Layer(rk.Exponential(1), 1.0)
MIXED = [
    CAPPED,
    Layer(rk.Pareto(1.5, 1), 7.3, deductible=0.4),
    Blend([rk.Pareto(2.5, 1), rk.Discrete([0, 0.7, 3], [0.2, 0.5, 0.3])]),
    Blend([rk.Gamma(2, 1), rk.Discrete([math.pi], [1])]),
]
