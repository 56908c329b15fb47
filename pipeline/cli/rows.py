"""The rows and the warnings that several commands print."""

import itertools
import math
import sys
from collections.abc import Iterable, Iterator, Mapping

from pipeline.answers.capital.questions import capital_questions, check_target
from pipeline.answers.capital.rows import capital_slabs
from pipeline.answers.capital.solver import Solver
from pipeline.answers.export import write_text
from pipeline.answers.rows import Columns, Layout
from pipeline.cli.figure_flags import flag_of
from pipeline.cli.terminal import Counter, say
from pipeline.cube.plain import AnyCube
from pipeline.cube.reading import capital_axis, model_of, warnings_of
from pipeline.execute.threaded import ThreadExecutor
from ruinkernels.slips import doubtful_targets
from sweeps import InputError
from sweeps.spelling import parse_number


def print_rows(
    cube: AnyCube, slabs: Iterable[Columns], format: str | None, solved: str = ""
) -> None:
    """Print rows in `format`. `solved` names an axis whose column holds answers, not inputs."""
    write_text(slabs, sys.stdout, format or "table", Layout.of(cube, solved))


def warn_of_unshown(statuses: Mapping[str, int], hint: str) -> None:
    """Warn of the doubtful values in a table that has no column for their status."""
    for status in ("imprecise", "failed"):
        if count := statuses.get(status):
            verb = "is" if count == 1 else "are"
            say(f"warning: {count:,} of these values {verb} {status}; {hint}")


def repeat_warnings(cube: AnyCube) -> None:
    """Print the cube's warnings again, since a cell can be `ok` although its fit is refuted."""
    for note in warnings_of(cube):
        say(f"warning: {note}")


def parse_target(text: str) -> float:
    try:
        psi = parse_number(text)
    except ValueError as error:
        raise InputError(f"--psi {error}", "give a probability, such as 0.005 or 0.5%") from None
    check_target(psi)
    for slip in doubtful_targets("--psi", [psi]):
        say(f"warning: {slip}")
    return psi


def capital_rows(
    cube: AnyCube,
    psi: float,
    figures: tuple[str, ...],
    threads: ThreadExecutor,
    time_limit: float,
    simulate: bool = False,
) -> Iterator[Columns]:
    """Return the slabs of rows. The first is solved at once, so an error precedes any output."""
    model = model_of(cube)
    for name in figures:
        if name not in model.capital_figures:
            cause = f"the {model.name} model has no {name.replace('_', ' ')}"
            raise InputError(cause, f"leave out {flag_of(name)}")
    questions = capital_questions(cube, psi, roughly=True, simulate=simulate, figures=figures)
    total = math.prod(cube.sizes.values()) // cube.sizes.get(capital_axis(model), 1)
    solver = Solver(threads, time_limit=time_limit)
    counter = Counter("answers")
    slabs = capital_slabs(cube, solver.stream(questions, lambda done: counter.tell(done, total)))
    return itertools.chain([next(slabs)], slabs)
