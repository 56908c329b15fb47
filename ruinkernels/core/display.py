"""How values print at a prompt or in a notebook."""

from collections.abc import Mapping
from typing import Any

import numpy as np

LISTED, ROWS = 8, 12  # of more items or rows, the middle is left out


def short_repr(value: Any) -> str:
    """Return a short repr. An array prints as a list, and a long one by its ends and length."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return repr(float(f"{value:.12g}")).removesuffix(".0")
    if not isinstance(value, list | tuple):
        return repr(value)
    if len(value) <= LISTED:
        return f"[{', '.join(map(short_repr, value))}]"
    first, second, last = map(short_repr, (*value[:2], value[-1]))
    return f"[{first}, {second}, ..., {last}: {len(value):,} in all]"


def _text(value: Any) -> str:
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _says_something(values: Any) -> bool:
    if values.dtype.kind == "f":
        return not np.isnan(values).all()
    return bool(values.any() if values.dtype.kind == "i" else (values != "").any())


def table_repr(name: str, fields: Mapping[str, Any]) -> str:
    """Return arrays of one shape as text: a line for a single cell, or else a row for each.

    The first field always shows, and any other only if it holds something.
    """
    arrays = {key: np.asarray(values) for key, values in fields.items()}
    first = next(iter(arrays.values()))
    arrays = {key: x for key, x in arrays.items() if x is first or _says_something(x)}
    if not first.ndim:
        items = (
            f"{key}={x.item()!r}" if x.dtype.kind == "U" else f"{key}={_text(x.item())}"
            for key, x in arrays.items()
        )
        return f"{name}({', '.join(items)})"
    is_long = first.size > ROWS
    kept = [*range(ROWS // 2), *range(first.size - ROWS // 2, first.size)]
    rows = [["", *arrays]]
    for flat in kept if is_long else range(first.size):
        index = [int(k) for k in np.unravel_index(flat, first.shape)]
        rows.append([str(index), *(_text(x.flat[flat].item()) for x in arrays.values())])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if is_long:
        lines.insert(1 + ROWS // 2, "...")
    return "\n".join([f"{name} of shape {first.shape}", *lines])
