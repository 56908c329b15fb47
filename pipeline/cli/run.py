"""`ruinsweep run`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline import driver
from pipeline.answers.compare.replacing import replacement_notes
from pipeline.answers.findings.wording import (
    Finding,
    harmless_note,
    ranked,
    threshold_note,
    troubles,
)
from pipeline.answers.rows import write_table
from pipeline.cli.terminal import print_table, say, shown_progress
from pipeline.execute.executor import Executor
from pipeline.execute.progress import Progress, duration
from pipeline.execute.threaded import ThreadExecutor
from pipeline.grid import Grid
from pipeline.plan.costs import forecast, search_costs
from pipeline.store.result_folder import CUBE, REPORT, ResultFolder
from ruinkernels.core.cells import Status
from ruinkernels.sampling.blocks import TIME_LIMIT
from sweeps import InputError, Sweep, notes
from sweeps.errors import shown
from sweeps.verdicts import verdict

if TYPE_CHECKING:
    from pipeline.answers.capital.targets import Capitals

CAPITAL_ROWS = 100


def _print_plan(sweep: Sweep, folder: ResultFolder, executor: Executor, time_limit: float) -> None:
    rough, workers = forecast(Grid(sweep), time_limit), executor.workers
    plan = rough or driver.survey(sweep, folder, workers, time_limit)[1]
    each = sweep.cells // len(sweep.methods)
    print(f"{sweep.name}: {sweep.cells:,} cells, into {folder.root}")
    rows = [
        (
            label,
            f"{each:,}",
            "?" if rough else f"{each - plan.missing[label]:,}",
            f"{plan.missing[label]:,}",
            duration(plan.seconds[label]),
        )
        for label in sweep.methods
    ]
    print_table(("method", "cells", "stored", "to compute", "CPU time, roughly"), rows)
    simulated = any(
        plan.missing[label] and sweep.method(choice).kind == "estimator"
        for label, choice in sweep.methods.items()
    )
    targeted = simulated and sweep.precision.rel_halfwidth
    rounds = "; further rounds follow for cells that miss `rel_halfwidth`" if targeted else ""
    if rough:
        print(f"too large to plan in a moment: about {plan.units:,} units in all{rounds}")
    else:
        print(f"would run {plan.units:,} units in {len(plan.jobs):,} tasks{rounds}")
    if sweep.targets:
        searches, seconds = search_costs(Grid(sweep), time_limit)
        time = f"roughly {duration(seconds)} of CPU time"
        print(f"`target_psi` adds {searches:,} searches for capital, {time}, less any stored")
    cautions = driver.cautions(plan, folder, workers)
    for note in cautions + driver.lifetime_cautions(plan, executor.lifetime):
        say(f"warning: {note}")


def _print_findings(findings: list[Finding], tolerance: float) -> None:
    statuses = [s for s in Status if s == Status.OK or any(f.statuses[s] for f in findings)]
    errors = ["median error", "worst error"] if any(f.error.count for f in findings) else []
    rows = (
        [
            f.label,
            *((f.median_error, f.worst_error) if errors else ()),
            *(f"{f.statuses[s]:,}" for s in statuses),
        ]
        for f in ranked(findings)
    )
    print_table(["method", *errors, *(s.name.lower() for s in statuses)], rows)
    for finding in findings:
        for cause, count, how_wide in troubles(finding):
            cells = f"{count:,} cells of {finding.label}: {cause.reason}"
            if cause.status == Status.FAILED:
                say(f"failed: {cells}")
            elif cause.status == Status.IMPRECISE:
                print("; ".join(filter(None, [f"imprecise: {cells}", how_wide])))
        if note := harmless_note(finding):
            print(note)
    if note := threshold_note(findings, tolerance):
        print(note)


def _print_slowest(progress: Progress) -> None:
    if calls := progress.slowest_calls():
        print("\nmost of the time went to:")
        rows = ((name, duration(seconds), f"{share:.0%}") for name, seconds, share in calls)
        print_table(("cells", "time", "of all"), rows)


def _print_capitals(capitals: "Capitals") -> None:
    from pipeline.answers.capital.targets import lead_rows

    columns, axes = lead_rows(capitals)
    print(f"\nrequired capital, by {capitals.lead}:")
    first = {name: values[:CAPITAL_ROWS] for name, values in columns.items()}
    write_table([first], sys.stdout, in_full=axes, hidden=())
    if (rest := len(columns[axes[0]]) - CAPITAL_ROWS) > 0:
        print(f"and {rest:,} more, which `ruinsweep capital` gives")


def run_command(
    sweep: Sweep,
    out: str | None,
    workers: int | None,
    cluster: str | None,
    profile: str | None,
    dry_run: bool,
    time_limit: float,
    report: bool,
) -> bool:
    """Run a sweep, or print its plan, and return whether no cell failed."""
    executor: Executor = ThreadExecutor(driver.checked_workers(workers))
    folder = driver.result_folder(sweep, out)
    script = None
    if cluster is not None:
        from pipeline.execute.cluster import launch, profiles

        spec = profiles.read_profile(Path(cluster), profile, workers)
        executor, script = launch.executor_for(spec), launch.job_script(spec)
    elif profile is not None:
        raise InputError(
            "--profile names a cluster, but no file of clusters is given",
            "add --cluster cluster.yaml",
        )
    for note in notes.summaries(sweep.sources):
        say(note)
    for name, fit in notes.judged_fits(sweep.sources).items():
        if not fit["warnings"]:
            say(f"{shown(name)}: {verdict(fit)}")
    for slip in sweep.slips:
        say(f"warning: {slip}")
    if dry_run:
        for note in notes.warnings(sweep.sources):
            say(f"warning: {note}")
        for note in replacement_notes(Grid(sweep), folder):
            say(note)
        _print_plan(sweep, folder, executor, time_limit)
        if script:
            print(f"\neach job would be submitted as:\n\n{script}")
        say("dry run: nothing was computed or written")
        return True
    try:
        with shown_progress() as progress:
            findings, capitals = driver.execute(
                sweep, folder, executor, progress, report=report, time_limit=time_limit
            )
    except KeyboardInterrupt:
        say("interrupted; finished work is stored, and the same command resumes")
        raise
    done = f"computed {progress.tasks:,} tasks" if progress.tasks else "nothing to compute"
    say(f"{sweep.name}: {sweep.cells:,} cells; {done}")
    _print_findings(findings, sweep.tolerance)
    _print_slowest(progress)
    if capitals:
        _print_capitals(capitals)
    say(f"cube:   {folder.root / CUBE}")
    if report:
        say(f"report: {folder.root / REPORT}")
    if stopped := int((capitals.data["reason"] == TIME_LIMIT).sum()) if capitals else 0:
        say(f"failed: {stopped:,} capitals: {TIME_LIMIT}")
    return not stopped and not any(finding.statuses[Status.FAILED] for finding in findings)
