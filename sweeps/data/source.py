"""The keys that point into a data file."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from sweeps.errors import InputError, Place
from sweeps.schema import Number, Section, Text, Whole


class FileKeys(Section):
    file: Text = Field(
        description="CSV, TSV, whitespace-separated, xlsx or XTbML; relative to the definition"
    )
    column: Text | None = Field(None, description="a name, or a number counted from 1")
    where: dict[str, Text | list[Text]] | None = Field(
        None, description="keep the rows with these values: one, or a list, for each column"
    )
    decimal: Text | None = Field(None, description='"." or ","')
    delimiter: Text | None = Field(None, description="one character, or tab, whitespace or none")
    encoding: Text | None = Field(None, description="such as cp1250; detected by default")
    sheet: Text | None = Field(None, description="of a workbook")


class ClaimKeys(FileKeys):
    totals: Literal["refuse", "none"] = Field("refuse", description="`none`: no row is a total")
    weights: Text | None = Field(None, description="a column of counts or weights")
    above: Number | None = Field(None, ge=0, description="keep only the claims above this")
    censored_at: Text | None = Field(
        None, description="in `fit`: an amount or a column, at which claims were cut off"
    )


class LifeKeys(FileKeys):
    kind: Literal["qx", "lx", "mx"] | None = Field(None, description="qx, lx or mx")
    age_column: Text | None = Field(None, description="where its header does not say so")
    table: Whole | None = Field(None, ge=1, description="which of several tables in one file")
    first_age: Whole | None = Field(None, ge=0, description="for a file with no ages")
    last_age: Whole | None = Field(None, ge=0, description="closes the table with q = 1")
    per: Whole | None = Field(None, ge=1, description="1000 for rates per mille, 100 for per cent")
    select_ages: Literal["issue", "attained", "none"] | None = Field(
        None, description="what the ages of a select table's rows are; `none`: it is not select"
    )


@dataclass(frozen=True)
class Source:
    """A data file as a definition refers to it."""

    keys: Any  # ClaimKeys or LifeKeys
    place: Place  # of the entry in the definition

    @property
    def path(self) -> Path:
        name = self.keys.file
        direct = self.place.folder / os.path.expanduser(name)
        if "\\" in name and not os.path.exists(direct):  # the definition was written on Windows
            return self.place.folder / name.replace("\\", "/")
        return direct

    @property
    def decimal(self) -> str | None:
        marks = {None: None, ".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
        if self.keys.decimal not in marks:
            raise (self.place / "decimal").error(
                "is not a decimal mark", 'write "." or ",", in quotes'
            )
        return marks[self.keys.decimal]

    def with_keys(self, **changes: Any) -> "Source":
        return replace(self, keys=self.keys.model_copy(update=changes))

    def error(self, cause: str, hint: str, line: int | None = None) -> InputError:
        where = f"{self.path}, line {line}" if line else str(self.path)
        return self.place.error(f"reads {where}: {cause}", hint)
