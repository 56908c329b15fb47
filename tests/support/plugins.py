"""Plug-in files as a researcher would write them. Use them with the fixture `registries`."""

import sys
import textwrap
from pathlib import Path

from ruinkernels.core.model import MODELS
from ruinkernels.laws import FAMILIES

HEAD = "import numpy as np\nfrom ruinkernels import Law, extend\n"
MINE = '''
POWER = 1.0


def decay(cell):
    return cell.rho / (1 + cell.rho) / cell.law.moment(1)


@extend.approximation("surplus")
def formula(cell):
    """Exact for exponential claims."""
    return np.exp(-decay(cell) * cell.u) ** POWER / (1 + cell.rho)


@extend.estimator("surplus")
def coin(cell, rng, count):
    return rng.random(count) < np.exp(-decay(cell) * cell.u) / (1 + cell.rho) * 1.00


class Rayleigh(Law, family="rayleigh"):
    mgf_limit = float("inf")

    def __init__(self, sigma: float):
        self.sigma = sigma

    def _log_tail(self, x):
        return -((x / self.sigma) ** 2) / 2
'''
LAWS = {"own": {"family": "rayleigh", "sigma": 1}, "plain": {"family": "exponential", "rate": 1}}
AXES = {"distribution": LAWS, "rho": 0.25, "method": ["formula", "coin", "de_vylder"]}


def write_plugin(body=MINE, name="mine.py"):
    """Write a plug-in. The first line of `body` is line 3, or 4 after a line break."""
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(HEAD + textwrap.dedent(body))
    return name


def forget(module="mine"):
    """Make this process like one that has never loaded the plug-in."""
    del sys.modules[module]
    FAMILIES.pop("rayleigh", None)
    for model in MODELS.values():
        for name in [name for name, method in model.methods.items() if method.origin]:
            del model.methods[name]
