"""`ruinsweep clean`."""

from pipeline.cleaning import clean
from pipeline.cli.terminal import say
from pipeline.execute.progress import Progress


def _records(count: int) -> str:
    return f"{count:,} record{'' if count == 1 else 's'}"


def clean_command(location: str, dry_run: bool) -> None:
    found = clean(location, Progress(say), dry_run)
    remove, merge = ("would remove", "would merge") if dry_run else ("removed", "merged")
    size = f"{found.removed_bytes / 1e6:,.1f} MB"
    print(f"{remove} {_records(found.removed)} ({size}) that the cube does not use")
    print(f"{merge} {_records(found.merged)} into {found.merged_into:,}, leaving {found.left:,}")
    if dry_run:
        say("dry run: nothing was removed or written")
