"""How precise each estimate is, what that precision costs, and the estimators ranked by it.

- `with_efficiency(cube)` adds the `FIGURES` to a cube that fits in memory, for plots.
- `rank_estimators(cube)` returns a `Ranking`, for a cube of any size.

Both time the estimators afresh, for a few seconds at most. A process times no cell twice.
"""

from pipeline.answers.efficiency.figures import FIGURES, with_efficiency
from pipeline.answers.efficiency.ranking import Ranking, Standing, rank_estimators

__all__ = ["FIGURES", "Ranking", "Standing", "rank_estimators", "with_efficiency"]
