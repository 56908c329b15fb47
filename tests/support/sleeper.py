"""A model whose calls sleep for their longest `nap`, though its costs say that they are quick.

psi is exp(-u). Use the fixture `sleeper`, which lists the model only during a test.
"""

import os
import time
from dataclasses import dataclass

import numpy as np

from ruinkernels.core.axes import Axis
from ruinkernels.core.cells import with_error
from ruinkernels.core.model import Model
from ruinkernels.core.problem import Problem
from ruinkernels.sampling.tally import tally_hits

CRASH, ERROR = 13, 17  # naps that kill the process, and that raise


@dataclass(frozen=True, eq=False)
class Naps(Problem):
    nap: np.ndarray
    u: np.ndarray

    @property
    def shape(self):
        return len(self.nap), len(self.u)

    def psi(self):
        if CRASH in self.nap:
            os._exit(CRASH)
        if ERROR in self.nap:
            raise ValueError("a bad dream")
        time.sleep(self.nap.max())
        return np.broadcast_to(np.exp(-self.u), self.shape)


MODEL = Model(
    name="sleeper",
    probability="of waking",
    axes=(Axis("nap", "seconds of a call"), Axis("u", "capital")),
    vector=("nap", "u"),
    build=lambda axes: Naps(axes["nap"], axes["u"]),
    capital="u",
)


@MODEL.method("exact", inner=("nap", "u"), joint=("nap", "u"))
def exact(p, tolerance):
    psi = p.psi()
    return with_error(psi, 1e-14 * psi, tolerance)


@MODEL.method("approximation", inner=("u",))
def formula(p):
    return p.psi()


@MODEL.method("estimator", inner=("nap", "u"), cost=lambda p: 1e-9)
def coins(p, batch):
    draws = np.random.default_rng(batch.first).random(batch.size)
    hits = (draws < p.psi()[..., None]).sum(axis=-1)
    return tally_hits(hits, batch.size)
