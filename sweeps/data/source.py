"""The keys of a definition that refer to a data file, and the source that they describe."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from sweeps.errors import InputError, Place, shown
from sweeps.schema import Number, Section, Text, Whole

YEARS = (1800, 2200)  # the range of years that a claim can date from
# With several sheets, line n of sheet k (from 0) is numbered k * LINES_A_SHEET + n.
LINES_A_SHEET = 10_000_000

Scale = Annotated[Number | None, Field(gt=0, description="multiplies every q, up to 1")]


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
    sheet: Text | list[Text] | None = Field(  # type: ignore[assignment]
        None, description="of a workbook; for claims also a list, or `all`"
    )
    totals: Literal["skip", "keep", "refuse", "none"] | None = Field(
        None,
        description="`skip` or `keep` the unclear rows; `refuse` any total; `none`: no row is one",
    )
    claim_id: Text | None = Field(None, description="a column; rows with one value are one claim")
    repeats: Literal["sum", "last"] | None = Field(
        None, description="with `claim_id`: `sum` the rows (the default), or let the `last` stand"
    )
    date: Text | None = Field(None, description="a column with each claim's date or year")
    inflation: Number | None = Field(None, gt=-1, description="with `date`: yearly, of the amounts")
    to_year: Whole | None = Field(
        None, ge=YEARS[0], le=YEARS[1], description="whose prices count; the last year by default"
    )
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
    scale: Scale = None
    select_ages: Literal["issue", "attained", "none"] | None = Field(
        None, description="what the ages of a select table's rows are; `none`: it is not select"
    )


@dataclass(frozen=True)
class Source:
    """A data file as a definition refers to it."""

    keys: Any  # ClaimKeys or LifeKeys
    place: Place  # of the entry in the definition
    sheets: tuple[str, ...] = ()  # the names of the sheets, if several are read
    sheet: int | None = None  # the index in `sheets` of the one that this source reads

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

    @property
    def sheet_name(self) -> str:
        return "" if self.sheet is None else self.sheets[self.sheet]

    def line_name(self, line: int) -> str:
        if not self.sheets:
            return f"line {line}"
        sheet, line = divmod(line, LINES_A_SHEET)
        return f"line {line} of sheet {shown(self.sheets[sheet])}"

    def error(self, cause: str, hint: str, line: int | None = None) -> InputError:
        where = str(self.path)
        if line:
            where += f", {self.line_name(line)}"
        elif self.sheet is not None:
            where += f", sheet {shown(self.sheet_name)}"
        return self.place.error(f"reads {where}: {cause}", hint)
