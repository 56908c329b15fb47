"""Numbers and labels as the report and the workbooks write them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

LARGEST_IN_FULL = 1e15
AMOUNT_DIGITS = 5
SUFFIXES = ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))
LEAST_ABBREVIATED = 1e4
LEAST_PERCENTAGE = 1e-6


def number_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if math.isinf(value):
        return "∞"
    if LEAST_ABBREVIATED <= abs(value) < LARGEST_IN_FULL:
        return f"{float(f'{value:.12g}'):,}".removesuffix(".0")
    return f"{value:.7g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def amount_text(value: float) -> str:
    """Return a sum of money, to five digits or in whole units."""
    if not math.isfinite(value) or not 1e-3 < abs(value) < LARGEST_IN_FULL:
        return "–" if math.isnan(value) else number_text(float(f"{value:.{AMOUNT_DIGITS}g}"))
    decimals = max(AMOUNT_DIGITS - 1 - math.floor(math.log10(abs(value))), 0)
    return f"{value:,.{decimals}f}"


def tick_text(value: Any, position: Any = None) -> str:
    """Return a label that is short enough for an axis, such as 500k or 1.5M."""
    if isinstance(value, str):
        return shortened(value, width=24)
    if LEAST_ABBREVIATED <= abs(value) < LARGEST_IN_FULL:
        unit, suffix = next(pair for pair in SUFFIXES if abs(value) >= pair[0])
        return f"{value / unit:.4g}{suffix}"
    return number_text(float(f"{value:.4g}"))


def settings_text(values: Mapping[str, Any]) -> str:
    """Return names with their values. NaN or no text marks an axis that a scenario does not use."""
    return ", ".join(f"{k}\xa0{number_text(x)}" for k, x in values.items() if x == x and x != "")


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width // 2] + "…" + text[-(width // 2 - 1) :]


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def chance_text(psi: float) -> str:
    """Return a probability to three digits, as a percentage unless it is tiny."""
    if 0 < abs(psi) < LEAST_PERCENTAGE:
        return number_text(float(f"{psi:.3g}"))
    return number_text(float(f"{100 * psi:.3g}")) + "%"


def target_text(psi: float) -> str:
    """Return a target with its odds, such as "0.5% (1 in 200)", if they are a whole number."""
    odds = (
        f" (1 in {round(1 / psi):,})"
        if psi > 1e-12 and math.isclose(1 / psi, round(1 / psi))
        else ""
    )
    return f"{number_text(100 * psi)}%{odds}"
