"""The flags that add a model's further figures to the rows of `capital` and `solve`.

Help must not wait for the kernels to be imported. So each bundled model also lists its
`capital_figures`, with a line of help for each, in a file `flags.json` in its folder.
"""

import json
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand

CHOSEN = "figures"  # the key in a context's `meta`


def flag_of(figure: str) -> str:
    return "--" + figure.replace("_", "-")


def bundled_figures() -> dict[str, str]:
    """Return the help of each bundled model's figures, by name, without importing the kernels."""
    spec = find_spec("ruinkernels")
    assert spec and spec.origin
    files = sorted(Path(spec.origin).parent.glob("models/*/flags.json"))
    return {name: text for file in files for name, text in json.loads(file.read_bytes()).items()}


def _registered_figures() -> dict[str, str]:
    """Return the help of each figure of the loaded models, such as one from a user's script."""
    registry = sys.modules.get("ruinkernels.core.model")
    return {
        name: f"Add the column {name}, at that capital."
        for model in (registry.MODELS.values() if registry else ())
        for name in model.capital_figures
    }


def as_option(name: str, annotation: Any, flag: Any) -> Any:
    """Return a command's option. Typer makes one only from a signature, so this declares one."""
    holder = typer.Typer(add_completion=False)

    @holder.command()
    def declare(value: annotation = flag) -> None:
        pass

    (option,) = typer.main.get_command(holder).params
    option.name = name
    return option


def _option(name: str, text: str) -> Any:
    def note(context: typer.Context, is_given: bool) -> None:
        if is_given:
            context.meta.setdefault(CHOSEN, []).append(name)

    flag = typer.Option(False, flag_of(name), help=text, callback=note, expose_value=False)
    return as_option(name, bool, flag)


class WithFigureFlags(TyperCommand):
    """A command that has a flag for each figure."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for name, text in (_registered_figures() | bundled_figures()).items():
            self.params.append(_option(name, text))


def chosen_figures(context: typer.Context) -> tuple[str, ...]:
    """Return the names of the figures whose flags were given, in the order of the command line."""
    return tuple(context.meta.get(CHOSEN, ()))
