"""Does the band of `exact` hold the truth? `python -m benchmarks.bands [MODELS_OF_EACH_KIND]`"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.random_models import KINDS, case


def main(count: int) -> int:
    misses = 0
    print("| kind | models | in the band | `ok` | worst error | widest band | median seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for kind in KINDS:
        rows = []
        for seed in range(count):
            model = case(kind, seed)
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
        sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 40) > 0)
