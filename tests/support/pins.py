"""A few results of every method, by its version. `make pins` adds those of new versions only."""

import json
import math

from ruinkernels.core.model import MODELS
from tests.support.cases import CASES, ask
from tests.support.common import DATA

FILE = DATA / "versions.json"


def variants():
    """Each method's pin name, with each choice of its options."""
    for model in MODELS.values():
        for method in model.listed_methods:
            choices = [{o.name: choice} for o in method.options for choice in o.choices]
            for options in choices or [{}]:
                name = " ".join([model.name, method.name, *options.values(), f"v{method.version}"])
                name = " +".join([name, *method.revised])
                yield name, model.name, method.name, options


def results(model, method, options):
    """psi and its standard error for each case, None where there is none."""
    found = (ask(model, method, case | options) for case in CASES[model])
    return [[None if math.isnan(x) else float(x) for x in (r.psi, r.stderr)] for r in found]


if __name__ == "__main__":
    pins = json.loads(FILE.read_text())
    for name, *variant in variants():
        if name not in pins:
            pins[name] = results(*variant)
    lines = (f"{json.dumps(name)}: {json.dumps(cells)}" for name, cells in pins.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
