"""The commands and their flags. Each imports what it needs when it runs, so that help is quick."""

import math
import sys
from enum import StrEnum
from typing import Annotated

import typer

from pipeline.cli.figure_flags import WithFigureFlags, chosen_figures
from pipeline.cli.plugin_flag import WithPluginFlag

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

app = typer.Typer(
    cls=WithPluginFlag,
    help="Ruin probabilities over whole parameter spaces.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Listing(StrEnum):
    methods = "methods"
    distributions = "distributions"
    sweeps = "sweeps"


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


Results = Annotated[str, typer.Argument(metavar="DIR", help="A result folder or a cube.")]
Selection = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[AXIS=VALUE]...", help="A value, a list (rho=0.1,0.2) or a range (u=10:100)."
    ),
]
FormatOption = Annotated[
    Format | None, typer.Option("--format", help="How to print; a table by default.")
]
Output = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Write .csv, .json, .md, .tex, .xlsx, .parquet or .nc."),
]
Pivot = Annotated[
    str | None, typer.Option(metavar="AXIS", help="Spread this axis across the columns.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=4096, metavar="N", help="One for each core by default.")
]


def _above_zero(seconds: float) -> float:
    if not seconds > 0:
        raise typer.BadParameter("give a number of seconds above 0, such as 60")
    return seconds


TimeLimit = Annotated[
    float,
    typer.Option(
        metavar="SECONDS",
        callback=_above_zero,
        show_default=False,
        help="Stop a call of a method, or a search, that takes longer.",
    ),
]


def _print_version(is_given: bool) -> None:
    if is_given:
        from importlib.metadata import version

        print("ruinsweep", version("ruinsweep"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


@app.command()
def run(
    sweep: Annotated[
        str, typer.Argument(metavar="SWEEP", help="A definition file or a bundled study.")
    ],
    overrides: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[KEY=VALUE]...",
            help="Changes to the file, such as rho=5%,10% seed=3 distribution.cv=3.",
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="A folder or an s3:// address; results/NAME by default."),
    ] = None,
    workers: Workers = None,
    cluster: Annotated[str | None, typer.Option(metavar="FILE", help="A cluster.yaml.")] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of its clusters.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan and stop.")] = False,
    time_limit: TimeLimit = math.inf,
    no_report: Annotated[bool, typer.Option("--no-report", help="Draw no report.")] = False,
) -> None:
    """Compute a sweep; run again, resume or extend it."""
    from sweeps.loader import notes_on_reading, read_sweep

    loaded = read_sweep(sweep, overrides or [])  # an error in it need not wait for the driver
    from pipeline.cli.run import run_command
    from pipeline.cli.terminal import say

    for note in notes_on_reading(sweep, loaded):
        say(note)
    options = out, workers, cluster, profile, dry_run, time_limit, not no_report
    if not run_command(loaded, *options):
        raise typer.Exit(FAILED)


@app.command()
def status(
    results: Results, json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Count the cells of each status, and show a run's progress."""
    from pipeline.cli.status import status_command

    status_command(results, json)


@app.command()
def report(
    results: Results,
    selection: Selection = None,
    output: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The page; report.html beside the cube by default."),
    ] = None,
    time_limit: TimeLimit = math.inf,
) -> None:
    """Write the report again, or that of some cells."""
    from pipeline.cli.answers import report_command

    report_command(results, selection or [], output, time_limit)


@app.command()
def query(
    results: Results,
    selection: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="A value, a list or a range of an axis or a result, such as rho=0.1,0.2 "
            "status=imprecise rel_error=-5%:5% psi=:0.005.",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The results to give; also rel_halfwidth, rel_variance and work.",
        ),
    ] = None,
    sort: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Put its largest absolute value first.")
    ] = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="Put the smallest first.")] = False,
    limit: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Give only the first rows.")
    ] = None,
    pivot: Pivot = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Print or save some cells."""
    from pipeline.answers.query import Request
    from pipeline.cli.answers import query_command

    request = Request(selection or [], columns, sort, reverse, limit, pivot)
    query_command(results, request, format, output)


@app.command(cls=WithFigureFlags)
def capital(
    context: typer.Context,
    results: Results,
    psi: Annotated[
        str, typer.Option(metavar="P", help="The probability not to exceed, such as 0.005.")
    ],
    selection: Selection = None,
    format: FormatOption = None,
    workers: Workers = None,
    output: Output = None,
    time_limit: TimeLimit = math.inf,
    pivot: Pivot = None,
    by_line: Annotated[
        bool,
        typer.Option("--by-line", help="Print each line's share of the worst P of years instead."),
    ] = False,
) -> None:
    """Find the least capital that keeps psi at or below a target."""
    from pipeline.cli.breakdowns import breakdown_command
    from pipeline.cli.capital import capital_command
    from pipeline.cli.rows import parse_target
    from sweeps import InputError

    figures = chosen_figures(context)
    if by_line:
        if figures or pivot or time_limit < math.inf:
            cause = "--by-line does not go with --pivot, --time-limit or a further figure"
            raise InputError(cause, "leave that out: it takes a selection, --format and --output")
        breakdown_command("by_line", results, selection or [], format, output, parse_target(psi))
        return
    capital_command(
        results, psi, selection or [], format, figures, workers, output, time_limit, pivot
    )


@app.command()
def treaties(
    results: Results,
    selection: Selection = None,
    format: FormatOption = None,
    output: Output = None,
) -> None:
    """Print what each treaty costs and recovers in the first year."""
    from pipeline.cli.breakdowns import breakdown_command

    breakdown_command("treaties", results, selection or [], format, output)


@app.command()
def compare(
    old: Annotated[str, typer.Argument(metavar="OLD", help="A result folder or a cube.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Another, of the same model.")],
    selection: Selection = None,
    psi: Annotated[
        str | None, typer.Option(metavar="P", help="Compare the capitals for this probability.")
    ] = None,
    format: FormatOption = None,
    output: Output = None,
    time_limit: TimeLimit = math.inf,
) -> None:
    """Set the cells that two cubes share side by side, and say what differs."""
    from pipeline.cli.compare import compare_command

    compare_command(old, new, selection or [], psi, format, output, time_limit)


@app.command(cls=WithFigureFlags)
def solve(
    context: typer.Context,
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="AXIS=VALUE...",
            help="Such as u=0,10 rho=10% 'distribution={family: exponential, rate: 1}'.",
        ),
    ] = None,
    psi: Annotated[
        str | None, typer.Option(metavar="P", help="Find the capital for this probability.")
    ] = None,
    format: FormatOption = None,
    time_limit: TimeLimit = math.inf,
) -> None:
    """Answer one question, without a file or a folder."""
    from pipeline.cli.solve import solve_command

    if not solve_command(values or [], psi, format, chosen_figures(context), time_limit):
        raise typer.Exit(FAILED)


@app.command()
def clean(
    results: Annotated[str, typer.Argument(metavar="DIR", help="A result folder.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Remove the records that the cube does not use, and merge small ones."""
    from pipeline.cli.clean import clean_command

    clean_command(results, dry_run)


@app.command()
def new(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The definition to write.")],
    study: Annotated[
        str | None, typer.Option("--from", metavar="BUNDLED", help="Start from a bundled study.")
    ] = None,
) -> None:
    """Write a commented definition to start from, and the schema that editors use."""
    from sweeps.starter import write_starter

    print(f"wrote {write_starter(file, study)}; next: ruinsweep run {file}", file=sys.stderr)


@app.command("list")
def list_(what: Listing) -> None:
    """List the methods, the claim distributions or the bundled sweeps."""
    from pipeline.cli.listings import list_command

    list_command(what.value)
