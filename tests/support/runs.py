"""Small sweeps, run and surveyed."""

import json

import pytest

import pipeline
import sweeps
from pipeline import driver
from ruinkernels.core.model import MODELS
from tests.support.common import definition, invoke

METHODS = MODELS["surplus"].methods
TWO_LAWS = {
    "light": {"family": "gamma", "shape": 2, "rate": 2},
    "heavy": {"family": "pareto", "shape": 2.5, "scale": 1},
}


def run(folder, workers=2, **changes):
    return pipeline.run(definition(**changes), folder, workers=workers, report=False)


def missing(folder, **changes):
    sweep = sweeps.load(definition(**changes))
    return dict(driver.survey(sweep, driver.result_folder(sweep, folder), 2)[1].missing)


HOSTILE = '=SUM(A1), "<b>x</b>" $\\frac$ [red]/..'
EXPONENTIAL = {"family": "exponential", "rate": 1}


def answer(*arguments):
    result = invoke(*arguments, "--format", "json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)
