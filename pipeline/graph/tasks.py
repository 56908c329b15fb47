"""The tasks that follow the compute tasks. Most take a strip: a few chunks of the cube."""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, TypeVar

from pipeline.answers.findings.reduce import Slab, findings_in
from pipeline.answers.findings.wording import Finding, merged
from pipeline.cube.assemble import LOCAL_REASONS, Contents, assemble, listed_reasons, recode
from pipeline.cube.chunks import Chunk, Staging, Written
from pipeline.cube.derived import DerivedBox
from pipeline.cube.format import PENDING, VARIABLES
from pipeline.cube.metadata import Layout, seal
from pipeline.cube.relative_errors import Reference, compare
from pipeline.execute.stopping import checkpoint
from pipeline.execute.task import Outcome
from pipeline.store.backends import Folder
from pipeline.store.patience import retried_on_disk
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

T = TypeVar("T")


class Labelled(NamedTuple):
    """A chunk, with what its findings must name."""

    chunk: Chunk
    reference: Reference | None
    kinds: dict[str, str]
    coordinates: dict[str, Array]


def _together(results: Iterable[Written]) -> Written:
    return reduce(operator.or_, results, Written())


def _durable(staging: Staging, results: Iterable[Written]) -> Written:
    written = _together(results)
    staging.sync(written.checksums)
    return written


def _stoppable(items: list[T]) -> Iterator[T]:
    for item in items:
        checkpoint()
        yield item


@retried_on_disk
def assemble_strip(
    staging: Staging, records: Folder, strip: list[Contents], *new: Outcome
) -> Written:
    stored = Outcome.joined(*new).stored
    return _durable(
        staging, [assemble(staging, records, each, stored) for each in _stoppable(strip)]
    )


@retried_on_disk
def compare_strip(
    staging: Staging, strip: list[tuple[Chunk, Reference]], *needs: Written
) -> Written:
    written = _together(needs)
    return _durable(staging, [compare(staging, *pair, written) for pair in _stoppable(strip)])


def _slab(staging: Staging, labelled: Labelled, written: Written) -> Slab:
    chunk, reference, kinds, coordinates = labelled

    def read(name: str) -> Array:
        is_local = name == "reason" and chunk.name in written.reasons
        array = LOCAL_REASONS if is_local else name
        return staging.read_chunk(array, VARIABLES[name].dtype, chunk, written)

    def read_exact(name: str) -> Array:
        assert reference is not None
        return reference.read(staging, written, name)

    reasons = written.reasons.get(chunk.name, [""])
    return Slab(kinds, coordinates, reasons, read, read_exact, reference is not None)


def summarise_strip(staging: Staging, strip: list[Labelled], *needs: Written) -> list[Finding]:
    written = _together(needs)
    return merged(*(findings_in(_slab(staging, each, written)) for each in _stoppable(strip)))


def reasons_of(findings: list[Finding]) -> list[str]:
    return listed_reasons({cause.reason for finding in findings for cause in finding.reasons})


@retried_on_disk
def recode_strip(
    staging: Staging, strip: list[Chunk], written: Written, reasons: list[str]
) -> Written:
    return _durable(
        staging, [recode(staging, chunk, written, reasons) for chunk in _stoppable(strip)]
    )


@retried_on_disk
def derive(staging: Staging, chunk: Chunk, box: DerivedBox) -> Written:
    values = box.compute()
    staging.check()
    return _durable(staging, [Written(staging.write_chunk(box.name, chunk, values))])


def seal_cube(
    staging: Staging, layout: Layout, findings: list[Finding], reasons: list[str], *results: Written
) -> None:
    if pending := sum(int(finding.statuses[Status.PENDING]) for finding in findings):
        layout = replace(layout, attributes=layout.attributes | {PENDING: pending})
    seal(staging, layout, reasons, *results)
