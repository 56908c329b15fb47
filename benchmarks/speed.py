"""`make bench`, or `python -m benchmarks.speed [GROUP ...]` for some of it. Needs R's actuar."""

import shutil
import sys

from threadpoolctl import threadpool_limits

from benchmarks import company, kernels, system, waits

GROUPS = {
    group.__name__: group
    for group in (
        kernels.path_kernel,
        kernels.crude_grids,
        kernels.estimators,
        kernels.exact_values,
        kernels.loose_tolerance,
        system.throughput,
        system.memory,
        system.scenarios,
        system.overhead,
        system.scaling,
        system.start_up,
        system.first_run,
        waits.observed_capital,
        waits.large_book,
        waits.little_interest,
        waits.life_pool,
        waits.yearly_tail,
        company.tower_against_simulation,
        company.large_books,
    )
}


def main(names: list[str]) -> None:
    if "exact_values" in names and not shutil.which("Rscript"):
        sys.exit("the comparison with actuar needs R: on Debian, apt-get install r-cran-actuar")
    print("| work | ours, theirs | ratio | aim | met |\n|---|--:|--:|--:|---|")
    for name in names:
        for row in GROUPS[name]():
            print(row, flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or list(GROUPS))
