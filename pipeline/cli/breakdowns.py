"""`ruinsweep treaties` and `capital --by-line`, which print a model's breakdowns."""

import math
import sys
from pathlib import Path

from pipeline.answers.breakdowns import axes_of, breakdown_columns, breakdown_of
from pipeline.answers.export import check_output, export_table, write_text
from pipeline.answers.rows import Layout, length_of
from pipeline.answers.selection import select
from pipeline.answers.workbook import Basis
from pipeline.cli.answers import opened
from pipeline.cli.rows import repeat_warnings
from pipeline.cli.terminal import say
from sweeps import InputError


def breakdown_command(
    name: str,
    location: str,
    terms: list[str],
    format: str | None,
    output: str | None,
    psi: float | None = None,
) -> None:
    with opened(location) as whole:
        cube = select(whole, terms)
        breakdown = breakdown_of(cube, name)
        if output is not None:
            check_output(Path(output), format)
        columns = breakdown_columns(cube, breakdown, psi or math.nan)
        repeat_warnings(cube)
        if not columns:
            raise InputError(
                f"these cells have no {name}", "select others, or add some and run again"
            )
        axes = axes_of(cube, breakdown)
        layout = Layout(list(axes), [key for key, axis in axes.items() if not cube[axis].dims])
        if output is None:
            write_text([columns], sys.stdout, format or "table", layout)
            return
        export_table([columns], length_of(columns), Path(output), Basis([cube], psi), layout)
    say(f"wrote {length_of(columns):,} rows to {output}")
