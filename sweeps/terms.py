"""Builds a sweep from command-line KEY=VALUE terms. A value is YAML, or a comma-separated list."""

from collections.abc import Callable
from typing import Any

from ruinkernels.core.model import MODELS, Model
from sweeps import spelling
from sweeps.errors import COMMAND, InputError, Place
from sweeps.loader import build
from sweeps.methods import read_methods
from sweeps.overrides import EXAMPLE, parse_terms
from sweeps.schema import Definition, Simulation
from sweeps.sweep import Sweep

TOP_KEYS = ("model", "seed", "tolerance", "reference")


def load_terms(
    terms: list[str], solved: Callable[[Model[Any]], str] | None = None
) -> tuple[Sweep, list[str]]:
    """Return the sweep for these terms, and the labels of the methods that were asked for.

    `solved` gives the model's axis that is to be solved for, which the terms must not set.
    """
    if not terms:
        raise InputError("there is nothing to solve", f"write ruinsweep solve {EXAMPLE}")
    axes: dict[str, Any] = {}
    top: dict[str, Any] = {"axes": axes, "simulation": {}}
    for key, value in parse_terms(terms).items():
        section = axes
        if spelling.find(key, TOP_KEYS):
            section = top
        elif spelling.find(key, Simulation.model_fields):
            section = top["simulation"]
        section[key] = value
    if solved:
        name = top.get(spelling.find("model", top) or "", Definition.model_fields["model"].default)
        axis = solved(MODELS[spelling.choice(str(name), MODELS, Place(COMMAND) / "model", "model")])
        if spelling.find(axis, axes):
            raise InputError(f"`{axis}` is what --psi solves for", "leave out one of the two")
        axes[axis] = 0
    sweep = build(top, Place(COMMAND), "solve")
    given = spelling.find("method", axes)
    if given is None or not sweep.reference:
        return sweep, list(sweep.methods)
    return sweep, list(read_methods(sweep.model, axes[given], False, Place(COMMAND)))
