"""`ruinsweep query`, `capital` and `report`: the commands that need only a cube."""

import itertools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from pipeline.answers import resampled, rows
from pipeline.answers.export import export
from pipeline.answers.gathering import gather_findings
from pipeline.answers.required import CAPITAL, capital_crossings, conditional_means
from pipeline.answers.selection import select
from pipeline.cli.terminal import counted, say
from pipeline.cube.reading import axis_names, find_cube, model_of, open_lazily, own_sources
from pipeline.store.backends import open_folder
from pipeline.store.patience import StoreError
from pipeline.store.result_folder import CUBE, OLD_CUBE, REPORT, unusable
from ruinkernels.core.cells import STATUS_WORDS, Status
from sweeps import InputError, notes
from sweeps.spelling import parse_number

ANSWERS_AT_ONCE = 500  # more would align more rows alike, and keep the first ones waiting longer


def _print(
    cube: xr.Dataset, slabs: Iterable[rows.Columns], format: str | None, solved: str = ""
) -> None:
    """`solved` names an axis whose column holds answers, and not the values that were swept."""
    if format == "csv":
        rows.write_csv(slabs, sys.stdout)
    elif format == "json":
        rows.write_json(slabs, sys.stdout)
    else:
        axes = {key: name for key, name in axis_names(cube).items() if key != solved}
        defaults = [key for key, name in axes.items() if name not in cube.dims]
        derived = [variable.name for variable in model_of(cube).derived]
        rows.write_table(slabs, sys.stdout, in_full=axes, hidden=["seconds", *defaults, *derived])


def _repeat_warnings(cube: xr.Dataset) -> None:
    """An `ok` cell of a refuted fit is only a right answer to the wrong question."""
    for note in notes.warnings(own_sources(cube)):
        say(f"warning: {note}")


def query_command(location: str, terms: list[str], format: str | None, output: str | None) -> None:
    cube = select(open_lazily(location), terms)
    _repeat_warnings(cube)
    if output is None:
        _print(cube, rows.column_slabs(cube), format)
        return
    if format and Path(output).suffix.lower() != f".{format}":
        raise InputError(
            f"--format {format} does not match {output}", "leave it out: the extension decides"
        )
    try:
        export(cube, Path(output))
    except InputError as error:
        if isinstance(error.__context__, StoreError):  # the cube's fault, and not the output's
            raise error.__context__ from None
        raise
    say(f"wrote {cube['psi'].size:,} cells to {output}")


def _capital_slabs(cube: xr.Dataset, psi: float, mean: str | None) -> Iterator[rows.Columns]:
    mean_at = conditional_means(cube, mean) if mean else None
    names = {key: name for key, name in axis_names(cube).items() if key != CAPITAL}
    total = cube["psi"].size // cube.sizes.get(CAPITAL, 1)
    families, confidence = resampled.resampled_laws(cube), resampled.confidence_of(cube)
    rough = {label for labels, _ in families.values() for label in labels}
    crossings = counted(capital_crossings(cube, psi, rough), total, "answers")
    summaries = resampled.summarised(crossings, families)
    while some := list(itertools.islice(summaries, ANSWERS_AT_ONCE)):
        columns = {key: np.array([one.point[name] for one in some]) for key, name in names.items()}
        columns |= {
            CAPITAL: np.array([one.own.x for one in some]),
            "lower": np.array([one.own.lower for one in some]),
            "upper": np.array([one.own.upper for one in some]),
        }
        if families:
            lower, upper = np.transpose([one.ends(confidence) for one in some])
            counts = np.array([len(one.answers) for one in some])
            columns |= {"bootstrap_lower": lower, "bootstrap_upper": upper, "resamples": counts}
        statuses, reasons = (
            [one.own.status for one in some],
            [one.reason(confidence) for one in some],
        )
        if mean and mean_at:
            means = [mean_at(one.point, one.own.x) for one in some]
            columns[mean] = np.array([found.x for found in means])
            for k, found in enumerate(means):
                reasons[k] = "; ".join(filter(None, [reasons[k], found.reason]))
                if found.status == Status.IMPRECISE:
                    statuses[k] = max(statuses[k], found.status)
        yield columns | {
            "status": np.array([STATUS_WORDS[status] for status in statuses]),
            "reason": np.array(reasons),
        }


def capital_command(
    location: str, target: str, terms: list[str], format: str | None, mean: str | None
) -> None:
    try:
        psi = parse_number(target)
    except ValueError as error:
        raise InputError(f"--psi {error}", "give a probability, such as 0.005 or 0.5%") from None
    whole = open_lazily(location)
    cube = resampled.with_their_resamples(select(whole, terms), whole)
    if mean and mean not in model_of(cube).conditional_means:
        cause = f"the {model_of(cube).name} model has no {mean.replace('_', ' ')}"
        raise InputError(cause, f"leave out --{mean.replace('_', '-')}")
    slabs = _capital_slabs(cube, psi, mean)
    first = next(slabs)  # so that an error comes before any output
    _repeat_warnings(cube)
    _print(cube, itertools.chain([first], slabs), format, solved=CAPITAL)


def report_command(location: str) -> None:
    from pipeline.report.page import render

    parent, _, name = find_cube(location).address.replace("\\", "/").rpartition("/")
    folder = open_folder(parent or "/")
    page = REPORT
    if name not in (CUBE, OLD_CUBE):  # a cube by itself, perhaps beside others
        page = f"{name.removesuffix('.zarr')}.{REPORT}"
    cube = open_lazily(location)
    content = render(cube, gather_findings(cube)).encode()
    try:
        folder.write(page, content)
    except OSError as error:
        raise unusable(folder, error) from None
    print(folder / page)
