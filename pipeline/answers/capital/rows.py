"""Required capitals as flat rows. A law's resamples become an interval in that law's row."""

import itertools
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.answer import Answer
from pipeline.answers.capital.solver import ANSWERS_AT_ONCE
from pipeline.answers.rows import Columns
from pipeline.cube.plain import AnyCube
from pipeline.cube.reading import along_scenarios, axis_names, capital_axis, model_of
from ruinkernels.core.cells import STATUS_WORDS, Status
from sweeps.sweep import SCENARIO


def capital_slabs(cube: AnyCube, found: Iterable[Answer]) -> Iterator[Columns]:
    """Yield the rows of `capital` as columns, a few hundred rows at a time."""
    capital = capital_axis(model_of(cube))
    names = {key: name for key, name in axis_names(cube).items() if key != capital}
    families, confidence = bootstrap.resampled_laws(cube), bootstrap.confidence_of(cube)
    listed = {name: cube[name].values for name in along_scenarios(cube)}
    place_of = cache(lambda dim: {x: k for k, x in enumerate(cube[dim].values.tolist())})
    beside = (each.name for each in model_of(cube).derived if each.is_column)
    stored = {name: (cube[name].dims, cube[name].values) for name in beside}
    summaries = bootstrap.summarised(found, cube)
    while some := list(itertools.islice(summaries, ANSWERS_AT_ONCE)):
        rows = [place_of(SCENARIO)[one.point[SCENARIO]] for one in some if listed]
        columns = {
            key: listed[name][rows] if name in listed else np.array([x.point[name] for x in some])
            for key, name in names.items()
        }
        columns |= {
            capital: np.array([one.own.x for one in some]),
            "lower": np.array([one.own.lower for one in some]),
            "upper": np.array([one.own.upper for one in some]),
        }
        if families:
            lower, upper = np.transpose([one.ends(confidence) for one in some])
            counts = np.array([len(one.answers) for one in some])
            columns |= {"bootstrap_lower": lower, "bootstrap_upper": upper, "resamples": counts}
        for name, (dims, values) in stored.items():
            cells = (tuple(place_of(dim)[one.point[str(dim)]] for dim in dims) for one in some)
            columns[name] = np.array([values[cell] for cell in cells])
        statuses = [one.own.status for one in some]
        reasons = [one.reason(confidence) for one in some]
        for name in some[0].figures:
            figures = [one.figures[name] for one in some]
            columns[name] = np.array([figure.value for figure in figures])
            for k, (_, status, reason) in enumerate(figures):
                reasons[k] = "; ".join(filter(None, [reasons[k], reason and f"`{name}` {reason}"]))
                if status in (Status.IMPRECISE, Status.FAILED):
                    statuses[k] = max(statuses[k], status)
        yield columns | {
            "status": np.array([STATUS_WORDS[status] for status in statuses]),
            "reason": np.array(reasons),
        }
