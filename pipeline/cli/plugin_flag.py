"""`--plugin`, which every command takes."""

import sys
from typing import Any

import typer
from typer.core import TyperGroup

from pipeline.cli.figure_flags import as_option

HELP = "Load methods and claim laws of your own. It may be repeated."


def _load(names: list[str] | None) -> None:
    # Imported only now, so that `--help` does not wait for the kernels.
    from ruinkernels.plugins.loading import load_installed, load_plugin

    for fault in load_installed():
        print(f"warning: {fault}", file=sys.stderr)
    for name in names or ():
        load_plugin(name)


class WithPluginFlag(TyperGroup):
    """A group whose commands load plug-ins before they start."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        settings: dict[str, Any] = {"help": HELP, "callback": _load, "expose_value": False}
        flag = typer.Option(None, "--plugin", metavar="FILE_OR_MODULE", **settings)
        option = as_option("plugin", list[str] | None, flag)
        for command in self.commands.values():
            command.params.append(option)
