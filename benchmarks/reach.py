"""Does `simulation` reach 2% in 4 million replications? `python -m benchmarks.reach [FILE]`"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from typing import Any

from tests.support.common import lines, solve_line

FILES = (
    "classical",
    "interest_and_horizon",
    "treaties",
    "uncertain_rate",
    "returns_and_deficit",
    "renewal",
)


def attempt(line: dict[str, Any]) -> tuple[bool, float]:
    start = time.process_time()
    result = solve_line(line, method="simulation", rel_halfwidth=0.02, replications=4e6)
    seconds, reached = time.process_time() - start, bool(result.status == "ok")
    gap = max(abs(result.psi - line["psi"]) - max(line["rel_err"], 1e-9) * line["psi"], 0)
    errors = gap / result.stderr if gap and reached else 0.0
    if not reached or errors > 4 or seconds > 20:
        print(f"{result.status}, {errors:.1f} standard errors, {seconds:.0f} s: {line}", flush=True)
    return reached, errors


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, chain(*map(lines, sys.argv[1:] or FILES))))
    reached, errors = zip(*outcomes, strict=True)
    print(
        f"{sum(reached)} of {len(reached)} reached it; "
        f"the largest error is {max(errors):.1f} standard errors"
    )
