"""Dear pilot runs end early only where their first paths leave no doubt."""

from types import SimpleNamespace

import numpy as np
import pytest

from ruinkernels.sampling import pilot
from ruinkernels.sampling.tally import tally_values

DEAR, CHEAP = 2e-4, 1e-6  # seconds per replication


def estimator(name, mean, spread, seconds, sizes):
    def compute(u, batch):
        sizes.append(batch.size)
        values = mean * np.random.default_rng(0).gamma(spread**-2, spread**2, batch.size)
        return tally_values([values], batch.size)

    return SimpleNamespace(
        name=name, inner=(), compute=compute, cost=lambda u: seconds, resolve_options=dict
    )


@pytest.mark.parametrize(
    ("rival", "last", "seconds", "chosen", "paths"),
    [
        ((0.01, 1.0), (0.01, 0.1), DEAR, "last", [500]),
        ((0.01, 1.0), (0.01, 0.1), CHEAP, "last", [4000]),
        ((0.01, 0.2), (0.01, 0.1), DEAR, "last", [500, 4000]),
        ((0.01, 3.0), (0.01, 0.8), DEAR, "last", [500, 4000]),
        ((0.01, 1.0), (0.005, 0.1), DEAR, "rival", [500, 4000]),
    ],
    ids=["clear", "cheap", "a near rival", "far from ideal", "precise but low"],
)
def test_when_the_whole_pilot_runs(rival, last, seconds, chosen, paths):
    sizes = []
    methods = [estimator("rival", *rival, seconds, []), estimator("last", *last, seconds, sizes)]
    with np.errstate(all="ignore"):  # as in `Method.evaluate`
        found = pilot.best_by_pilot(methods, lambda u: u, np.ones(1))
    assert (found.names, sizes) == ([chosen], paths) and not found.suspect.any()
