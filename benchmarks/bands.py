"""Does the band of `exact` hold the truth? `python -m benchmarks.bands [MODELS [KIND ...]]`"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support import random_models, random_noises, random_renewals, random_treaties

KINDS = random_models.KINDS + random_treaties.KINDS + random_noises.KINDS + random_renewals.KINDS


def main(count: int, names: list[str]) -> int:
    misses = 0
    print("| kind | models | in the band | `ok` | worst error | widest band | median seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for kind in [kind for kind in KINDS if kind.__name__ in names] or KINDS:
        rows = []
        for seed in range(count):
            model = random_models.case(kind, seed)
            start = time.process_time()
            psi, lower, upper, status = model.solve()
            inside = model.is_inside(lower, upper)
            has_digits = model.psi > 0  # or else it is below the range of floating point
            rows.append(
                (
                    inside,
                    status == "ok",
                    abs(psi / model.psi - 1) if has_digits else 0,
                    (upper - lower) / (2 * psi) if has_digits else 0,
                    time.process_time() - start,
                )
            )
            if not inside:
                misses += 1
                print(f"outside: seed {seed}, {model}, band {lower} to {upper}", file=sys.stderr)
        inside, ok, error, band, seconds = np.array(rows).T
        figures = f"{error.max():.0e} | {band.max():.0e} | {np.median(seconds):.2f}"
        counts = f"{count} | {inside.sum():.0f} | {ok.sum():.0f}"
        print(f"| {kind.__name__.replace('_', ' ')} | {counts} | {figures} |", flush=True)
    return misses


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 40, sys.argv[2:]) > 0)
