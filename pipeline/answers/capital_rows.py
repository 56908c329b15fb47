"""Required capitals as flat rows, with a law's resamples summed up in its own."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from pipeline.answers import resampled
from pipeline.answers.capital import Answer
from pipeline.answers.rows import Columns
from pipeline.cube.reading import axis_names
from ruinkernels.asking import CAPITAL
from ruinkernels.core.cells import STATUS_WORDS, Status

ANSWERS_AT_ONCE = 500  # more would align more rows alike, and keep the first ones waiting longer


def capital_slabs(
    cube: xr.Dataset, found: Iterator[Answer], mean: str | None = None
) -> Iterator[Columns]:
    names = {key: name for key, name in axis_names(cube).items() if key != CAPITAL}
    families, confidence = resampled.resampled_laws(cube), resampled.confidence_of(cube)
    summaries = resampled.summarised(found, families)
    while some := list(itertools.islice(summaries, ANSWERS_AT_ONCE)):
        columns = {key: np.array([one.point[name] for one in some]) for key, name in names.items()}
        columns |= {
            CAPITAL: np.array([one.own.x for one in some]),
            "lower": np.array([one.own.lower for one in some]),
            "upper": np.array([one.own.upper for one in some]),
        }
        if families:
            lower, upper = np.transpose([one.ends(confidence) for one in some])
            counts = np.array([len(one.answers) for one in some])
            columns |= {"bootstrap_lower": lower, "bootstrap_upper": upper, "resamples": counts}
        statuses = [one.own.status for one in some]
        reasons = [one.reason(confidence) for one in some]
        if mean:
            means = [one.mean or one.own for one in some]
            columns[mean] = np.array([given.x for given in means])
            for k, given in enumerate(means):
                reasons[k] = "; ".join(filter(None, [reasons[k], given.reason]))
                if given.status in (Status.IMPRECISE, Status.FAILED):
                    statuses[k] = max(statuses[k], given.status)
        yield columns | {
            "status": np.array([STATUS_WORDS[status] for status in statuses]),
            "reason": np.array(reasons),
        }
