"""Is the dry run's time right? `python -m benchmarks.forecasts [SWEEP ...]`; else every study."""

import sys
import tempfile

import pipeline
import sweeps
from pipeline import driver
from sweeps.loader import bundled

LEAST_SECONDS = 1.0  # nobody plans for less, so a shorter time counts as this


def main(names: list[str]) -> None:
    print("| sweep | forecast | taken | ratio | by method |\n|---|--:|--:|--:|---|")
    for name in names:
        sweep = sweeps.load(name)
        with tempfile.TemporaryDirectory() as folder:
            _, plan = driver.survey(sweep, driver.result_folder(sweep, folder), 1)
            seconds = pipeline.run(sweep, folder, workers=1, report=False).seconds
        taken = {m: float(seconds.sel(method_name=m).sum()) for m in sweep.methods}
        forecast, total = plan.total_seconds, sum(taken.values())
        ratio = max(forecast, LEAST_SECONDS) / max(total, LEAST_SECONDS)
        parts = (
            f"{m} {plan.seconds[m]:.1f}/{x:.1f}"
            for m, x in taken.items()
            if max(x, plan.seconds[m]) > 0.2
        )
        print(
            f"| {sweep.name} | {forecast:.1f} | {total:.1f} | {ratio:.2f} | {', '.join(parts)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or list(bundled()))
