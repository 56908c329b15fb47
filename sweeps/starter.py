"""Writes a definition to start from."""

import json
import re
from pathlib import Path

from ruinkernels.validation import suggest
from sweeps import spelling
from sweeps.errors import InputError, shown
from sweeps.json_schema import definition_schema
from sweeps.loader import bundled

SCHEMA_FILE = "ruinsweep.schema.json"


def write_starter(file: str, study: str | None) -> Path:
    """Write a starter definition, or a copy of a bundled study, and return its path.

    An existing definition is never overwritten. A JSON Schema is written beside it, for completion
    in editors.
    """
    template, path = Path(__file__).with_name("starter.yaml"), Path(file)
    if study is not None:
        if (name := spelling.find(study, bundled())) is None:
            raise InputError(f"{shown(study)} is not a bundled study", suggest(study, bundled()))
        template = bundled()[name]
    # Without its name, the copy's results go to a folder of their own.
    text = re.sub(r"(?m)^name: .*\n", "", template.read_text("utf-8"))
    try:
        with path.open("x", encoding="utf-8") as definition:
            definition.write(f"# yaml-language-server: $schema={SCHEMA_FILE}\n{text}")
        path.with_name(SCHEMA_FILE).write_text(json.dumps(definition_schema(), indent=1), "utf-8")
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}", "choose a new name in an existing folder"
        ) from None
    return path
