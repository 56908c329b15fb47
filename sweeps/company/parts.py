"""What books and programmes share: an entry maps names to parts, whose numbers may be swept."""

from collections.abc import Mapping
from typing import Any

from ruinkernels.core.identity import Identified
from sweeps import spelling
from sweeps.errors import Place, shown
from sweeps.recipes import Swept, scalar_choices

AMOUNTS = (
    "claim_rate",
    "premium",
    "retention",
    "cover",
    "aggregate_deductible",
    "aggregate_limit",
    "reinstatements",
    "stop_loss",
)
MAY_BE_UNLIMITED = ("cover", "aggregate_limit", "reinstatements")


def _is_value(item: Any) -> bool:
    """Return whether this is the value of a key in a line or a treaty, and not a further level."""
    if isinstance(item, Mapping):
        return any(spelling.find(key, ["start"]) and _is_value(item[key]) for key in item)
    return item is not None and not isinstance(item, Identified)


def is_part(spec: Any) -> bool:
    """Return whether this is one line or treaty."""
    if isinstance(spec, Identified):
        return not hasattr(spec, "lines") and not hasattr(spec, "treaties")
    return isinstance(spec, Mapping) and any(map(_is_value, spec.values()))


def named_parts(spec: Any, place: Place, noun: str) -> dict[str, tuple[Any, Place]]:
    """Return each part's definition and place, by its name."""
    if is_part(spec) or isinstance(spec, list):
        raise place.error(f"has a {noun} without a name", f"write `NAME: {{...}}` for each {noun}")
    parts = {}
    for key, part in spelling.mapping(spec, place).items():
        if not (name := str(key)).isprintable() or not name or name in parts:
            raise place.error(f"has the unusable name {shown(key)}", f"name each {noun} in words")
        parts[name] = part, place / name
    return parts


def number_choices(
    given: Mapping[str, Any], places: Mapping[str, Place], place: Place
) -> list[tuple[dict[str, float], Swept]]:
    """Return each combination of a part's numbers, as `scalar_choices` does."""
    for key in given.keys() & AMOUNTS:
        if "%" in str(given[key]):
            hint = "write it as a plain number"
            hint += "; a share of the cover is `rate_on_line`" if key == "premium" else ""
            raise places[key].error(f"is {shown(given[key])}, but cannot be a percentage", hint)
    unlimited = [key for key in MAY_BE_UNLIMITED if spelling.find(given.get(key), ["unlimited"])]
    return scalar_choices({k: x for k, x in given.items() if k not in unlimited}, places, place)


def prefixed(name: str, swept: Swept) -> Swept:
    return {f"{name}.{key}": value for key, value in swept.items()}
