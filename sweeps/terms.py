"""A sweep from KEY=VALUE words, as on a command line. A value is YAML, or a list with commas."""

import re
from typing import Any

from sweeps import document, spelling
from sweeps.errors import InputError, Place, shown
from sweeps.loader import build
from sweeps.methods import read_methods
from sweeps.schema import Simulation
from sweeps.sweep import Sweep

SOURCE = "the command"
TOP_KEYS = ("model", "seed", "tolerance", "reference")
EXAMPLE = "u=10 rho=10% 'distribution={family: gamma, shape: 2, rate: 1}'"
_SPAN = re.compile(r"[-+.\w%]*:[-+.\w%]*")


def _value(key: str, text: str) -> Any:
    if not text.strip():
        raise InputError(f"{SOURCE}: {shown(key)} has no value", f"write {key}=1 or {key}=1,2")
    if text.lstrip().startswith(("{", "[")):
        return document.parse(text, f"{SOURCE}, in {shown(key)}")[0]
    if any(_SPAN.fullmatch(item.strip()) for item in text.split(",")):
        hint = f"write {key}=0,10,20 or '{key}={{start: 0, stop: 20, step: 10}}'"
        raise InputError(f"{SOURCE}: {shown(key)} is {shown(text)}, a range without steps", hint)
    as_yaml = f"[{text}]" if "," in text else text
    return document.parse(as_yaml, f"{SOURCE}, in {shown(key)}")[0]


def load_terms(terms: list[str], solved: str | None = None) -> tuple[Sweep, list[str]]:
    """With the labels of the methods that were asked for. `solved` is an axis to be found."""
    if not terms:
        raise InputError("there is nothing to solve", f"write ruinsweep solve {EXAMPLE}")
    axes: dict[str, Any] = {}
    top: dict[str, Any] = {"axes": axes, "simulation": {}}
    for term in terms:
        key, equals, text = term.partition("=")
        if not equals:
            hint = f"put quotes around one that has spaces, as in {EXAMPLE}"
            raise InputError(f"{shown(term)} is not of the form AXIS=VALUE", hint)
        section = axes
        if spelling.find(key, TOP_KEYS):
            section = top
        elif spelling.find(key, Simulation.model_fields):
            section = top["simulation"]
        if key in section:
            hint = f"list its values with commas: {key}=1,2"
            raise InputError(f"{SOURCE}: {shown(key)} is given twice", hint)
        section[key] = _value(key, text)
    if solved:
        if spelling.find(solved, axes):
            raise InputError(f"`{solved}` is what --psi solves for", "leave out one of the two")
        axes[solved] = 0
    sweep = build(top, Place(SOURCE), "solve")
    given = spelling.find("method", axes)
    if given is None or not sweep.reference:
        return sweep, list(sweep.methods)
    return sweep, list(read_methods(sweep.model, axes[given], False, Place(SOURCE)))
