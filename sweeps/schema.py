"""The fixed parts of a definition. Axes, families and methods come from `ruinkernels`."""

import re
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WithJsonSchema

from ruinkernels.core.method import DEFAULT_TOLERANCE
from ruinkernels.sampling.blocks import DEFAULT_CONFIDENCE
from sweeps import limits, spelling
from sweeps.errors import Place, shown

TITLE_LENGTH, UNIT_LENGTH = 200, 30
CAPTIONS = ("title", "currency", "time_unit")  # for readers alone: no result depends on them
NUMBER_SCHEMA = {"anyOf": [{"type": "number"}, {"type": "string", "pattern": "^[-+.0-9iI∞]"}]}


def _whole(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,40}", value):
        return int(value)  # a seed may have more digits than a float
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    number = spelling.parse_number(value)
    if not number.is_integer():
        raise ValueError(f"is {shown(value)}, not a whole number")
    return int(number)


def _text(value: Any) -> Any:
    """Return a single value as text. None, a list or a mapping is left for pydantic to check."""
    return value if value is None or isinstance(value, list | dict) else str(value)


def _reference(value: Any) -> Any:
    return "none" if value is None else value


Number = Annotated[float, BeforeValidator(spelling.parse_number), WithJsonSchema(NUMBER_SCHEMA)]
Whole = Annotated[int, BeforeValidator(_whole), WithJsonSchema(NUMBER_SCHEMA)]
Text = Annotated[str, BeforeValidator(_text), WithJsonSchema({"type": ["string", "number"]})]
Unit = Annotated[Text, Field(min_length=1, max_length=UNIT_LENGTH)]
Count = Annotated[Whole, Field(ge=1, le=limits.REPLICATIONS)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Range(Section):
    """Evenly spaced values, `stop` included."""

    start: Number
    stop: Number
    num: Annotated[Whole, Field(ge=1, le=limits.AXIS_LENGTH)] | None = None
    step: Annotated[Number, Field(gt=0)] | None = None
    scale: Literal["linear", "log"] = "linear"


class Simulation(Section):
    """A number of replications, or a precision to reach."""

    replications: Count | None = Field(None, description="of every cell; 100,000 by default")
    rel_halfwidth: Annotated[Number, Field(gt=0, lt=1)] | None = Field(
        None, description="the target: half-width of the interval over the estimate"
    )
    max_replications: Count | None = Field(None, description="with a target; 1e8 by default")
    confidence: Number = Field(DEFAULT_CONFIDENCE, ge=0.5, lt=1)


class Definition(Section):
    """A sweep for ruinsweep."""

    name: Annotated[Text, Field(min_length=1, max_length=limits.LABEL_LENGTH)] | None = None
    model: Text = "surplus"
    seed: Whole = Field(0, ge=0)
    axes: Any
    scenarios: Any = None
    sample: Any = None
    simulation: Any = None
    reference: Annotated[Literal["exact", "none"], BeforeValidator(_reference)] = "exact"
    tolerance: Number = Field(
        DEFAULT_TOLERANCE, ge=1e-15, le=0.1, description="the relative accuracy asked of `exact`"
    )
    target_psi: Any = None
    title: Annotated[Text, Field(min_length=1, max_length=TITLE_LENGTH)] | None = Field(
        None, description="heads the report"
    )
    currency: Unit | None = Field(None, description="the unit of all amounts, such as EUR m")
    time_unit: Unit | None = Field(None, description="the unit of time, such as year")


SectionType = TypeVar("SectionType", bound=Section)


def _literal_choices(annotation: object) -> tuple[str, ...]:
    """Return the options of a `Literal` type, even an optional one, or () for any other type."""
    for option in (annotation, *get_args(annotation)):
        if get_origin(option) is Literal:
            return get_args(option)
    return ()


def validated(
    section: type[SectionType], data: Any, place: Place
) -> tuple[SectionType, dict[str, Place]]:
    """Return the validated section and the place of each key, or raise a readable `InputError`."""
    values, places = spelling.keys(data, section.model_fields, place)
    for name, value in values.items():
        choices = _literal_choices(section.model_fields[name].annotation)
        if choices and value is not None:
            values[name] = spelling.choice(value, choices, places[name], "choice")
    try:
        return section.model_validate(values), places
    except ValidationError as invalid:
        error = invalid.errors()[0]
    name = str(error["loc"][0])
    here = places.get(name, place / name)
    value = values.get(name)
    if error["type"] == "missing":
        raise here.error("is missing", f"add `{name}:`")
    if error["type"] == "value_error":
        raise here.error(str(error["ctx"]["error"]), spelling.number_hint(value))
    advice = re.sub(r"^(Input|String|Value) should", "it should", error["msg"])
    raise here.error("has no value" if value is None else f"is {shown(value)}", advice)
