"""Tilting any law exactly: cut it into bands, reweight the bands, leave each band's inside alone.

The likelihood ratio of a draw is then that of its band, with no integral to approximate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.sampling.law_tables import hazard, quantiles

GUIDE = 512
_HAZARDS = np.concatenate(
    [
        [0],
        np.geomspace(1e-7, 0.02, 20),
        np.expm1(np.arange(0.04, 2.6, 0.02)),
        np.arange(13, 900, 0.5),
    ]
)


@dataclass(frozen=True)
class Bands:
    starts: Array  # the cumulative hazard at which each begins
    shares: Array  # its part of the tail from there
    sizes: Array  # its median

    @classmethod
    def of(cls, law: Law, cuts: Array | None = None) -> "Bands":
        """Narrow bands, with more cuts at the given sizes, and none past the last of those."""
        starts = np.append(_HAZARDS, hazard(law, law.breaks[-500:]))
        if cuts is not None:
            starts = np.append(starts[starts < hazard(law, cuts[-1:])], hazard(law, cuts))
        starts = np.unique(np.append(starts[starts < 900], 0.0))
        sizes = quantiles(law, starts)
        starts = starts[: np.searchsorted(sizes, law.high * (1 - 1e-9)) + 1]
        shares = np.append(-np.expm1(-np.diff(starts)), 1.0)
        return cls(starts, shares, quantiles(law, starts - np.log1p(-shares / 2)))

    @property
    def log_masses(self) -> Array:
        return np.log(self.shares) - self.starts

    def as_array(self) -> Array:
        return np.array([self.starts, self.shares, self.sizes])

    def tilt(self, rates: Array, last: Array | int | None = None) -> tuple[Array, Array]:
        """For each rate, log E[exp(rate size); band <= last] and the bands' tilted chances."""
        logs = self.log_masses + rates[:, None] * self.sizes
        if last is not None:
            logs[np.arange(len(self.sizes)) > np.broadcast_to(last, rates.shape)[:, None]] = -np.inf
        log_mgf = special.logsumexp(logs, axis=1)
        return log_mgf, np.exp(np.maximum(logs - log_mgf[:, None], -700))


def search_tables(chances: Array) -> tuple[Array, Array]:
    """Cumulative chances by row, and where the search for each 1/`GUIDE` of them starts."""
    cumulative = np.cumsum(chances, axis=1)
    cumulative /= cumulative[:, -1:]
    marks = np.arange(GUIDE) / GUIDE
    return cumulative, np.array([np.searchsorted(row, marks, side="right") for row in cumulative])
