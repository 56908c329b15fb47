"""Seeded claims listings with totals in the forms that real ones have, and the claims in them."""

import numpy as np

LABELS = ["Department Total", "Zwischensumme", "合計", "Итого {}", "{} yhteensä", "Total 2024", ""]
UNITS = ["Parks", "Roads", "Fire", "Police", "Water", "Schools", "Courts", "Transit"]
HEADER = ["claim no", "opened", "unit", "cause", "paid", "incurred"]


def listing(seed, with_totals=True, groups=None, largest_group=12):
    """Return the text of a file, and its claims in ascending order."""
    rng = np.random.default_rng(seed)
    label, place = LABELS[rng.integers(len(LABELS))], int(rng.choice([0, 2, 3]))
    shown = sorted({5, *rng.choice(5, rng.integers(2, 6), replace=False).tolist(), 0})
    is_above, has_grand, has_pages, has_zeros, has_gaps = rng.random(5) < [0.2, 0.6, 0.3, 0.3, 0.4]
    decimals, claims = int(rng.choice([0, 2, 2])), []

    def total(amounts, name):
        row = ["", "", "", "", f"{sum(amounts) / 2:.2f}", f"{sum(amounts):.{decimals}f}"]
        row[place] = label.format(name)
        return [row] if with_totals else []

    rows = []
    for group in range(groups or rng.integers(2, 9)):
        unit, count = UNITS[group % len(UNITS)], rng.integers(3 if group == 0 else 1, largest_group)
        amounts = np.round(rng.lognormal(8, 1.5, count) + 1, decimals)
        amounts[3:] *= rng.random(count)[3:] >= 0.3 * has_zeros
        own = []
        for amount in amounts.tolist():
            claims.append(amount)
            opened = f"2024-{rng.integers(1, 13):02}-{rng.integers(1, 29):02}"
            cause = rng.choice(["Slip", "Storm", "Total loss", "" if has_gaps else "Theft"])
            paid = f"{amount / 2:.2f}"
            own.append([f"C-{len(claims)}", opened, unit, cause, paid, f"{amount:.{decimals}f}"])
        rows += total(amounts, unit) + own if is_above else own + total(amounts, unit)
        rows += [HEADER] * bool(has_pages)
    rows += total(claims, "All") if has_grand else []
    text = "".join(";".join(row[k] for k in shown) + "\n" for row in [HEADER, *rows])
    return text, sorted(claims)
