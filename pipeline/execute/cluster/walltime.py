"""Reads the time limit of a queue job, in every place and form that its queue takes."""

import math
import re
from collections.abc import Iterable

MINUTE, HOUR, DAY = 60, 3600, 86400
_NO_LIMIT = ("unlimited", "infinite", "infinity", "-1")
# For each queue: what comes before the time limit in a directive, and what comes before a time at
# which the job may be ended sooner. SLURM lets flags such as -H share their dash with -t.
_BEFORE_A_TIME = {
    "slurm": (r"(?<!\S)(?:-[HOQsv]*t\s*|--time[=\s]\s*)", r"(?<!\S)--time-m(?:in?)?[=\s]\s*"),
    "pbs": (r"(?:\b|-l)walltime\s*=\s*", r"min_walltime\s*=\s*"),
    "sge": (r"(?:\b|-l)h_rt\s*=\s*", r"(?:\b|-l)s_rt\s*=\s*"),
    "lsf": (r"(?<!\S)-W(?!e)\s*", r"(?!)"),
    "htcondor": (r"(?!)", r"(?i:\b(?:allowed_(?:execute|job)_duration|MaxRuntime))="),
}


def walltime_seconds(kind: str, text: str) -> float | None:
    """Return a walltime in seconds: infinite for no limit, and None if the text is no walltime.

    Each queue system reads the short forms in its own way:

    text        Slurm            LSF              the others
    1           minutes          minutes          seconds
    1:2         minutes:seconds  hours:minutes    minutes:seconds
    1:2:3       hours:minutes:seconds everywhere; SGE may leave a field empty
    1-2[:3:4]   days-hours[:minutes:seconds] everywhere
    """
    if text.lower() in _NO_LIMIT:
        return math.inf
    clock = r"\d+(?::\d+){0,2}|\d*:\d*:\d*" if kind == "sge" else r"\d+(?::\d+){0,2}"
    ignored = {"lsf": r"(?:/\S+)?", "pbs": r"(?:\.\d+)?"}.get(kind, "")  # a host; milliseconds
    if not (match := re.fullmatch(rf"(?:(?P<days>\d+)-)?(?P<clock>{clock}){ignored}", text)):
        return None
    fields = [int(part or 0) for part in match["clock"].split(":")]
    if match["days"] or len(fields) == 3 or (kind == "lsf" and len(fields) == 2):
        lengths = [HOUR, MINUTE, 1]
    elif kind in ("slurm", "lsf") or len(fields) == 2:
        lengths = [MINUTE, 1]
    else:
        lengths = [1]
    seconds = sum(count * length for count, length in zip(fields, lengths, strict=False))
    return int(match["days"] or 0) * DAY + seconds or math.inf


def as_the_queue_takes_it(kind: str, text: str) -> str:
    """Rewrite a walltime for the queue. LSF takes `[hour:]minute`, and only SLURM takes days."""
    seconds = walltime_seconds(kind, text)
    if kind == "slurm" or seconds is None or math.isinf(seconds):
        return text
    if kind == "lsf":
        hours, minutes = divmod(math.ceil(seconds / MINUTE), 60)
        return f"{hours:02}:{minutes:02}" + "".join(text.partition("/")[1:])
    return f"{seconds // HOUR:02}:{seconds % HOUR // MINUTE:02}:{seconds % MINUTE:02}"


def times_in(kind: str, directives: Iterable[str]) -> tuple[str | None, str | None]:
    """Return the last time limit in these directives, and the last time that may come sooner."""
    text = "\n".join(re.sub(r"(^|\s)#.*", "", line) for line in directives)
    limits, sooner = (
        re.findall(rf"""{before}["']?([^\s,"']+)""", text) for before in _BEFORE_A_TIME[kind]
    )
    return limits[-1] if limits else None, sooner[-1] if sooner else None
