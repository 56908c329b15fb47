"""`ruinsweep capital`."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from pipeline.answers import resampled
from pipeline.answers.capital import answers, check_target, questions
from pipeline.answers.capital_rows import capital_slabs
from pipeline.answers.export import check_output, export_rows
from pipeline.answers.rows import Columns
from pipeline.answers.selection import select
from pipeline.cli.answers import print_rows, repeat_warnings
from pipeline.cli.terminal import counted, say, warn_of_likely_ruin
from pipeline.cube.reading import axis_names, model_of, open_lazily
from pipeline.execute.threaded import available_cores
from ruinkernels.asking import CAPITAL
from sweeps import InputError
from sweeps.spelling import parse_number


def parse_target(text: str) -> float:
    try:
        psi = parse_number(text)
    except ValueError as error:
        raise InputError(f"--psi {error}", "give a probability, such as 0.005 or 0.5%") from None
    check_target(psi)
    warn_of_likely_ruin(psi)
    return psi


def capital_rows(
    cube: xr.Dataset, psi: float, mean: str | None, workers: int | None, simulate: bool = False
) -> Iterator[Columns]:
    """An error comes before any row is asked for."""
    if mean and mean not in model_of(cube).conditional_means:
        cause = f"the {model_of(cube).name} model has no {mean.replace('_', ' ')}"
        raise InputError(cause, f"leave out --{mean.replace('_', '-')}")
    asked = questions(cube, psi, roughly=True, simulate=simulate)
    total = cube["psi"].size // cube.sizes.get(CAPITAL, 1)
    found = counted(answers(asked, workers or available_cores(), mean), total, "answers")
    slabs = capital_slabs(cube, found, mean)
    return itertools.chain([next(slabs)], slabs)


def capital_command(
    location: str,
    target: str,
    terms: list[str],
    format: str | None,
    mean: str | None,
    workers: int | None,
    output: str | None,
) -> None:
    psi, whole = parse_target(target), open_lazily(location)
    cube = resampled.with_their_resamples(select(whole, terms), whole)
    if output is not None:
        check_output(Path(output), format)
    slabs = capital_rows(cube, psi, mean, workers)
    repeat_warnings(cube)
    if output is None:
        print_rows(cube, slabs, format, solved=CAPITAL)
        return
    kept = list(slabs)
    export_rows(kept, [name for name in axis_names(cube) if name != CAPITAL], Path(output))
    say(f"wrote {sum(len(slab[CAPITAL]) for slab in kept):,} rows to {output}")
