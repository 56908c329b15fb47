"""`ruinsweep list`: everything here is read from the declarations."""

from typing import Any

from pipeline.cli.terminal import print_table
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS
from ruinkernels.laws import FAMILIES
from sweeps.loader import bundled
from sweeps.parameters import parameter_kinds


def options_text(method: Method[Any]) -> str:
    return "; ".join(
        f"{o.name}: {' | '.join(o.choices) or format(o.number, '.4g')}" for o in method.options
    )


def _list_methods() -> None:
    for model in MODELS.values():
        print(f"model {model.name}: the probability {model.probability}\n")
        for method in model.listed_methods:
            where = f", from {method.origin.place}" if method.origin else ""
            print(f"  {method.name} ({method.kind}{where})\n      {method.summary}")
            if needs := model.needs_of(method):
                print("      needs " + "; ".join(needs))
            if method.options:
                print(f"      options {options_text(method)}")
        print()


def family_rows() -> list[tuple[str, str, str]]:
    return [
        (name, ", ".join(parameter_kinds(law)), (law.__doc__ or "").split("\n")[0])
        for name, law in FAMILIES.items()
    ]


def study_rows() -> list[tuple[str, str]]:
    return [
        (name, path.read_text("utf-8").split("\n")[0].lstrip("# "))
        for name, path in bundled().items()
    ]


def list_command(what: str) -> None:
    if what == "methods":
        _list_methods()
    elif what == "distributions":
        print_table(("family", "parameters", "meaning"), family_rows(), left=range(3))
    else:
        print_table(("study", "subject"), study_rows(), left=range(2))
