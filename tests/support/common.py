import io
import json
import math
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import ruinkernels as rk
from pipeline.cli import dispatch
from ruinkernels.models.surplus import SURPLUS
from sweeps.distributions import distribution_entries
from sweeps.errors import Place

DATA = Path(__file__).parents[1] / "data"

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
_EXCESS = rk.GeneralizedPareto(0.25, 1.5)
# Laws that are made of others, and the generalized Pareto law in its three characters.
COMPOSITE = [
    _EXCESS,
    rk.GeneralizedPareto(0, 2),
    rk.GeneralizedPareto(-0.4, 2),
    rk.Mixture([9, 1], [rk.Gamma(2, 2), rk.Pareto(3.5, 6)]),
    rk.Mixture([2, 1], [rk.Gamma(2.5, 2), rk.Discrete([0.3, 4], [0.5, 0.5])]),
    rk.Spliced(2, 0.1, rk.Lognormal(0, 1), _EXCESS),
    rk.Spliced(2, 0.3, rk.Empirical([0.5, 1, 1, 2, 7]), rk.Exponential(1)),
    rk.Spliced(2, 0, rk.Gamma(2, 1), _EXCESS),
    rk.Payment(rk.Pareto(3.5, 2), deductible=1),
    rk.Payment(rk.Lognormal(0, 1), deductible=0.5, limit=4),
    rk.Truncated(rk.Gamma(2, 1), above=3),
]
LIGHT = [law for law in LAWS if law.light_tailed]


def family_of(law):
    return law.family


def law_of(spec):
    _, entry = next(distribution_entries("", spec, Place("a test"), seed=0))
    return entry.value


def lines(name, **wanted):
    rows = map(json.loads, (DATA / f"{name}.jsonl").read_text().splitlines())
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def solve_line(line, **settings):
    model = {axis.name: line[axis.name] for axis in SURPLUS.axes if axis.name in line}
    if "rho" in model:
        model.pop("loss_ratio", None)  # a published line may give both
    model |= {"distribution": law_of(line["distribution"]), "horizon": line["horizon"] or math.inf}
    if "waiting_time" in line:
        model["waiting_time"] = law_of(line["waiting_time"])
    return rk.ruin_probability(**model, **settings)


def definition(**changes):
    """A small sweep. A keyword that is not a top-level key is an axis; None removes one."""
    axes = {
        "u": [0, 5, 10],
        "rho": [0.2, 0.5],
        "distribution": {"light": {"family": "gamma", "shape": 2, "rate": 2}},
        "method": ["de_vylder", "crude"],
    }
    top = {"simulation": {"replications": 10_000}}
    for key, value in changes.items():
        (top if key in ("name", "seed", "simulation", "reference", "tolerance") else axes)[key] = (
            value
        )
    return top | {"axes": {key: value for key, value in axes.items() if value is not None}}


def write_definition(path, **changes):
    path.write_text(json.dumps(definition(**changes)))
    return path


def bits(cube):
    """All that must not depend on how a sweep was run."""
    return cube.drop_vars("seconds").load()


def record_files(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "records").glob("*.rec")}


COMMAND = str(Path(sys.executable).with_name("ruinsweep"))


def command(*arguments, **options):
    """As a process of its own."""
    return subprocess.run(
        [COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=280, **options
    )


def invoke(*arguments):
    """In this process, which is quicker."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = dispatch([str(argument) for argument in arguments])
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())
