"""Estimators for the sum model. All but `tilting` are shared with the surplus model."""

import math
from functools import lru_cache

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.sums import TOTAL, draw_tilted_sums
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Law
from ruinkernels.models.sums.approximations import LIGHT_TAIL
from ruinkernels.models.sums.model import SUM, Sum
from ruinkernels.random_sums.estimators import add_estimators, count_hits
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.pilot import run_chosen
from ruinkernels.sampling.strata import Bands, search_tables
from ruinkernels.sampling.tally import Tally


def _as_random_sum(s: Sum) -> RandomSum:
    s = s.in_whole_numbers or s
    if s.law.has_atoms and not s.law.is_discrete:
        # Three claims at a cap of 0.1 do not exceed 0.3, but their rounded sum does.
        return RandomSum(s.law, s.u * (1 + (s.n + 2) * EPSILON), fixed=s.n)
    return RandomSum(s.law, s.u, fixed=s.n)


add_estimators(SUM, _as_random_sum)


@SUM.method("estimator", inner=("u",), cost=lambda s: 3e-8 + 4e-9 * s.n)
def crude(s: Sum, batch: Batch) -> Tally:
    """The share of simulated sums above u."""
    return count_hits(_as_random_sum(s), batch)


@lru_cache(maxsize=128)
def _tilt_to(law: Law, mean: float) -> tuple[Bands, float, float, tuple[Array, Array]]:
    """The banded law's tilt with this mean, its log M and its search tables."""
    bands = Bands.of(law)
    low, high = 1e-9 / law.typical, min(1e6 / law.typical, law.mgf_limit)
    for _ in range(50):
        middle = math.sqrt(low * high)
        beyond = (bands.tilt(np.array([middle]))[1] * bands.sizes).sum() > mean
        low, high = (low, middle) if beyond else (middle, high)
    log_mgf, chances = bands.tilt(np.array([low]))
    return bands, low, log_mgf.item(), search_tables(chances)


def _tilting_cost(s: Sum) -> float:
    return len(s.u) * (5e-8 + 3e-8 * s.n)


@SUM.method("estimator", LIGHT_TAIL, cost=_tilting_cost)
def tilting(s: Sum, batch: Batch) -> Tally:
    """Importance sampling: 1{S > u} exp(n K(t) - t S), with claims tilted to the mean u / n."""
    total = _as_random_sum(s)
    u, law = total.u.item(), total.terms
    level = u + 0.5 * (s.in_whole_numbers is not None)
    bands, tilt, log_mgf, tables = _tilt_to(law, level / s.n if level < s.n * law.high else 0.0)
    counts, rows = total.counts(batch), np.zeros(batch.size, dtype=np.int64)
    arguments = counts, rows, quantile_table(law), bands.as_array(), *tables
    drawn, nominal, _ = draw_tilted_sums(batch.key(law.key), batch.first, *arguments)
    values = exponentials(np.where(drawn[TOTAL] > u, nominal, 1e300), tilt, s.n * log_mgf)
    bound = math.exp(min(s.n * log_mgf - tilt * u, 0))
    tally = total.tally([values], batch, min(1.0, 3 * bound))
    tally.hidden = np.array(bound)
    return tally


@SUM.method("estimator", inner=("u",), cost=_tilting_cost)
def simulation(s: Sum, batch: Batch) -> Tally:
    """The estimator that suits each cell; the cube's `estimator` says which."""
    rare = "tilting" if s.law.light_tailed else "truncated_tilting"
    common = s.u <= s.n * (s.law.m1 if s.law.tail_index > 1.5 else s.law.low)
    names = np.where(common, "crude", rare).tolist() if s.n > 1 else ["conditional"] * len(s.u)
    return run_chosen(SUM, names, s.at, s.u, batch)
